"""Runs the leader's watches: chooses the objects that reach the handlers, and reports whether all are connected."""

import asyncio
from collections.abc import Callable, Sequence

import kopf

from stepwell.api.names import LEASE, RUN, SIGNAL, WORKFLOW, WORKFLOW_LABEL
from stepwell.kube.client import Client
from stepwell.kube.cron_jobs import CronJobs
from stepwell.kube.handlers import child_run_handlers, handlers
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.kinds import CRON_JOB, JOB, POD
from stepwell.kube.kopf_compat import KopfRunner, WatchMonitor, is_listed
from stepwell.runtime.concurrency.leases import SLOT_LABEL
from stepwell.runtime.manager import Manager
from stepwell.runtime.shard import Shard
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.tasks import with_retries


class Watches:
    def __init__(
        self,
        client: Client,
        namespaces: Sequence[str],
        manager: Manager,
        jobs: JobExecutor,
        cron_jobs: CronJobs,
        shard: Shard,
    ) -> None:
        self._namespaces, self._manager, self._jobs, self._own_writes = namespaces, manager, jobs, client.own_writes
        self._has_relisted = False
        self.had_gap = asyncio.Event()
        """Set when a watch has had to list again. The deletions that it missed are never reported."""
        self._monitor = WatchMonitor(namespaces, self._on_connect, self._on_relist)
        own_jobs = ",".join(filter(None, (WORKFLOW_LABEL, shard.selector)))
        labels = {WORKFLOW: None, RUN: shard.selector, SIGNAL: None, JOB: own_jobs, POD: own_jobs}
        labels |= {CRON_JOB: WORKFLOW_LABEL} if shard.is_first else {}
        labels |= {} if shard.is_alone else {LEASE: SLOT_LABEL}
        registry = handlers(manager, jobs, cron_jobs, shard)
        self._runners = [KopfRunner(client, registry, labels, {RUN: self._intercept_run}, self._monitor)]
        self._count = len(labels)
        if not shard.is_alone:
            # kopf has one label selector for each kind, so a second watch of runs needs a second kopf.
            children = {RUN: shard.children_selector}
            self._runners.append(KopfRunner(client, child_run_handlers(manager), children, monitor=self._monitor))
            self._count += 1

    @property
    def are_connected(self) -> bool:
        return self._monitor.are_connected(self._count)

    @property
    def refused_namespaces(self) -> set[str]:
        return self._monitor.refused_namespaces

    async def run(self, reclaim_signals: Callable[[], None]) -> None:
        await with_retries("list signals", self._manager.signals.load)
        async with asyncio.TaskGroup() as group:
            for runner in self._runners:
                group.create_task(runner.run(self._namespaces, reclaim_signals))

    def _intercept_run(self, event: kopf.RawEvent) -> bool:
        """Spare kopf the most frequent events: our own writes, and the finished runs of the first list."""
        run = dict(event["object"])
        if event["type"] == "MODIFIED":
            return self._own_writes.consume(run)
        # After a gap, kopf may still hold earlier events of the run, which must come first.
        if not is_listed(event) or self._has_relisted or not is_finished(run):
            return False
        try:
            self._manager.on_run(run, deleted=False, listed=True)
        except Exception:  # noqa: BLE001 - here it would end the watch; in the handler it is only logged
            return False
        return True

    def _on_connect(self, plural: str) -> None:
        if plural == RUN.plural:
            self._own_writes.clear()

    def _on_relist(self) -> None:
        self._has_relisted = True
        self.had_gap.set()
        self._jobs.note_gap()
