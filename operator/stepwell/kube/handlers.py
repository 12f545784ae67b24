"""The leader's watches. Their kopf handlers hand each event on, and never write."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import aiohttp
import kopf

from stepwell.api.names import LEASE, RUN, SIGNAL, WORKFLOW, WORKFLOW_LABEL, Kind
from stepwell.api.values import Object
from stepwell.kube.client import Client
from stepwell.kube.cron_jobs import CronJobs, is_tick
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.kinds import CRON_JOB, JOB, POD
from stepwell.kube.kopf_compat import KopfRunner, selector
from stepwell.kube.replies import error_type
from stepwell.runtime.concurrency.leases import SLOT_LABEL
from stepwell.runtime.manager import Manager
from stepwell.runtime.shard import Shard
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.store import ForbiddenError
from stepwell.runtime.tasks import with_retries


def _watch(runner: KopfRunner, kind: Kind, labels: str | None, handler: Callable[..., Any]) -> None:
    kopf.on.event(*selector(kind), id=kind.plural, param=kind, registry=runner.registry)(handler)
    if labels:
        runner.settings.watching.label_selectors[selector(kind)] = labels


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
        self._namespaces, self._manager, self._jobs, self._cron_jobs = namespaces, manager, jobs, cron_jobs
        self._streams: dict[tuple[str, str], aiohttp.ClientResponse] = {}
        self._refused: dict[str, str] = {}
        self._has_listed_again = False
        self.had_gap = asyncio.Event()
        """Set when a watch has had to list again. The deletions that it missed are never reported."""
        self._kopf = KopfRunner(client, self._on_response)
        work = ",".join(filter(None, (WORKFLOW_LABEL, shard.selector)))
        wanted = {WORKFLOW: None, RUN: shard.selector, SIGNAL: None, JOB: work, POD: work}
        wanted |= {CRON_JOB: WORKFLOW_LABEL} if shard.is_first else {}
        wanted |= {} if shard.is_alone else {LEASE: SLOT_LABEL}
        for kind, labels in wanted.items():
            _watch(self._kopf, kind, labels, self._on_event)
        self._kopf.takers[RUN.plural] = self._take_if_finished
        # One kopf has one selector for each kind.
        self._children = None if shard.is_alone else KopfRunner(client, self._on_response)
        if self._children:
            _watch(self._children, RUN, shard.children_selector, self._on_child_event)
        self._count = len(wanted) + bool(self._children)

    @property
    def are_connected(self) -> bool:
        """kopf does not say, so it is read from the responses that it streams."""
        served = set(self._namespaces or [""]) - self.refused_namespaces
        connected = Counter(_namespace_of(stream) for stream in self._streams.values() if not stream.closed)
        return bool(served) and all(connected[namespace] >= self._count for namespace in served)

    @property
    def refused_namespaces(self) -> set[str]:
        """Listed namespaces in which we have no rights, as after their deletion. They must not stop the others."""
        return set(self._refused.values())

    async def run(self, reclaim_signals: Callable[[], None]) -> None:
        await with_retries("list signals", self._manager.signals.load)
        async with asyncio.TaskGroup() as group:
            for runner in filter(None, (self._kopf, self._children)):
                group.create_task(runner.run(self._namespaces, reclaim_signals))

    def _take_if_finished(self, run: Object) -> bool:
        """Most listed runs are, and kopf's work on them would slow a restart."""
        # After a gap, kopf may still hold earlier events of the run, which must come first.
        if self._has_listed_again or not is_finished(run):
            return False
        try:
            self._manager.observe(RUN, run, deleted=False, listed=True)
        except Exception:  # noqa: BLE001 - it would end the watch; in a handler it is only logged
            return False
        return True

    async def _on_child_event(self, event: kopf.RawEvent, **_: Any) -> None:
        self._manager.on_child_run(dict(event["object"]), event["type"] == "DELETED")

    async def _on_event(self, event: kopf.RawEvent, param: Kind | None = None, **_: Any) -> None:
        resource: Object = dict(event["object"])
        deleted, listed, look_at = event["type"] == "DELETED", event["type"] is None, self._manager.workflows.look_at
        if param is POD:
            self._jobs.observe_pod(resource, deleted=deleted)
        elif param is CRON_JOB:
            self._cron_jobs.observe(resource, look_at, deleted=deleted)
        elif param is not JOB and param is not None:
            self._manager.observe(param, resource, deleted, listed)
        elif not is_tick(resource):
            self._jobs.observe_job(resource, deleted=deleted, listed=listed, added=event["type"] == "ADDED")
        elif not deleted:
            self._cron_jobs.observe_tick(resource, look_at)

    def _on_response(self, response: aiohttp.ClientResponse) -> None:
        if error_type(response.status) is ForbiddenError and (namespace := _namespace_of(response)) in self._namespaces:
            self._refused[response.url.path] = namespace
        elif response.ok and "watch" in response.url.query:
            self._refused.pop(response.url.path, None)
        stream = response.url.path, response.url.query.get("labelSelector", "")
        if response.ok and "watch" in response.url.query:
            self._streams[stream] = response
        elif response.ok and stream in self._streams:
            self._has_listed_again = True
            self.had_gap.set()
            self._jobs.note_gap()


def _namespace_of(response: aiohttp.ClientResponse) -> str:
    parts = response.url.parts
    return parts[-2] if parts[-3:-2] == ("namespaces",) else ""
