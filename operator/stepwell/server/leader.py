"""Builds and runs all that only the leader has. It is built again after each election, so no stale state is kept."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import dataclass
from typing import Any

from stepwell.actions.base import Action
from stepwell.actions.guard import AddressGuard
from stepwell.engine.rules.effects import AttemptKind
from stepwell.kube.cluster import api_server_addresses
from stepwell.kube.cron_jobs import CronJobs
from stepwell.kube.events import EventPoster
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.jobs.tracker import GracePeriods
from stepwell.kube.store import KubeStore
from stepwell.kube.watches import Watches
from stepwell.mirror.database import Database
from stepwell.mirror.pruning import prune_for_ever
from stepwell.mirror.writer import PostgresMirror
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.executors.external import ExternalExecutor
from stepwell.runtime.logs import FactLog
from stepwell.runtime.manager import Manager
from stepwell.runtime.sandbox.pool import Sandbox
from stepwell.runtime.services import Caps, Services, system_clock
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.tasks import Tasks, until_set, with_retries
from stepwell.server.metrics import Metrics
from stepwell.server.settings import Settings

_SWEEP_SECONDS = 300
_LAST_FLUSH_SECONDS = 2


@dataclass(frozen=True, kw_only=True)
class Replica:
    """The parts that live as long as the process, whether or not it leads."""

    settings: Settings
    store: KubeStore
    definitions: Definitions
    guard: AddressGuard
    actions: Mapping[str, Action]
    sandbox: Sandbox
    metrics: Metrics


class Leader:
    def __init__(self, replica: Replica) -> None:
        self._replica, settings, store, tasks = replica, replica.settings, replica.store, Tasks()
        self.halt = tasks.interrupt
        self._events = EventPoster(store, system_clock)
        self.mirror = PostgresMirror(Database(settings.database_url), system_clock) if settings.database_url else None
        grace = GracePeriods(settings.job_error_grace, settings.job_pending_grace)
        jobs = JobExecutor(store, system_clock, grace, tasks, settings.workspace_group)
        cron_jobs = CronJobs(store, system_clock, tasks)
        obstacle = None if settings.worker_listen else "none can come until the operator is given --worker-listen"
        self.external = ExternalExecutor(store, system_clock, obstacle)
        services = Services(
            store=store,
            definitions=replica.definitions,
            programs=settings.registry.programs,
            executors={
                AttemptKind.ACTION: ActionExecutor(replica.actions, store, system_clock),
                AttemptKind.JOB: jobs,
                AttemptKind.EXTERNAL: self.external,
            },
            caps=Caps(jobs=settings.max_running_jobs, actions=settings.max_running_actions),
            shard=settings.shard,
            decision_runner=replica.sandbox,
            mirror=self.mirror,
            cron_sync=cron_jobs,
            policy=settings.policy,
            observers=(FactLog(), replica.metrics, self._events, self.external),
            retention=settings.retention,
            tasks=tasks,
        )
        self.manager = Manager(services)
        self.watches = Watches(store.client, settings.namespaces, self.manager, jobs, cron_jobs, settings.shard)

    def loops(self, reclaim_signals: Callable[[], None]) -> list[Coroutine[Any, Any, None]]:
        """None of these ends, unless something is broken."""
        mirroring = [self.mirror.run()] if self.mirror else []
        settings = self._replica.settings
        if settings.shard.is_first and settings.database_url and (retention := settings.mirror_retention) is not None:
            mirroring.append(prune_for_ever(settings.database_url, retention, settings.namespaces, system_clock))
        return [self.watches.run(reclaim_signals), self._events.run(), self._sweep_for_ever(), *mirroring]

    async def hand_over(self, resign: Callable[[], Awaitable[None]]) -> None:
        await self.manager.stop(self._replica.settings.shutdown_grace / 1000, resign)
        if self.mirror and self.mirror.is_up:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.mirror.drained(), _LAST_FLUSH_SECONDS)

    async def _sweep_for_ever(self) -> None:
        while True:
            await with_retries("sweep", self._sweep)
            await until_set(self.watches.had_gap, _SWEEP_SECONDS)
            self.watches.had_gap.clear()

    async def _sweep(self) -> None:
        self._replica.guard.set_api_server(await api_server_addresses(self._replica.store))
        began_at = system_clock()
        listed = await self.manager.sweep()
        if self.mirror and self._replica.settings.shard.is_first:
            self.mirror.mark_unlisted(listed, began_at, self._replica.settings.namespaces)
