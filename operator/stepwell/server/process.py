"""Runs the operator, from connecting to the cluster to a clean shutdown."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Coroutine
from typing import Any

from stepwell.actions.builtin import SIGNATURES, builtin_actions
from stepwell.actions.guard import AddressGuard
from stepwell.actions.http import HttpClient
from stepwell.kube.client import connect
from stepwell.kube.cluster import api_server_addresses, require_crds
from stepwell.kube.events import EventPoster
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.jobs.follower import Grace
from stepwell.kube.store import KubeStore
from stepwell.kube.watching import Watches
from stepwell.mirror.database import Database
from stepwell.mirror.writer import PostgresMirror
from stepwell.runtime.action_runner import ActionRunner
from stepwell.runtime.logs import FactLog
from stepwell.runtime.sandbox import Sandbox
from stepwell.runtime.services import Services, system_clock
from stepwell.runtime.supervisor import Supervisor
from stepwell.runtime.tasks import Tasks, persistently
from stepwell.server.endpoints import serve
from stepwell.server.metrics import Metrics
from stepwell.server.settings import Settings

logger = logging.getLogger("stepwell")

_SWEEP_SECONDS = 300
_LAST_FLUSH_SECONDS = 2


async def run_operator(settings: Settings) -> bool:
    """Returns True if it was asked to stop, and False if a part of it died."""
    metrics = Metrics()
    guard = AddressGuard(settings.allow_addresses, settings.deny_addresses)
    async with connect(metrics.count_request) as client, HttpClient(guard) as http:
        await require_crds(client)
        with contextlib.closing(Sandbox()) as sandbox:
            store = KubeStore(client, settings.namespaces)
            return await _Operator(settings, store, guard, http, sandbox, metrics).run()


class _Operator:
    def __init__(
        self,
        settings: Settings,
        store: KubeStore,
        guard: AddressGuard,
        http: HttpClient,
        sandbox: Sandbox,
        metrics: Metrics,
    ) -> None:
        self._settings, self._store, self._guard, self._metrics = settings, store, guard, metrics
        self._stop = asyncio.Event()
        self._events = EventPoster(store, system_clock)
        self._mirror = PostgresMirror(Database(settings.database_url), system_clock) if settings.database_url else None
        tasks = Tasks()
        jobs = JobExecutor(store, system_clock, Grace(settings.job_error_grace, settings.job_pending_grace), tasks)
        services = Services(
            store=store,
            catalog=SIGNATURES,
            actions=ActionRunner(builtin_actions(http), store, system_clock),
            jobs=jobs,
            calculator=sandbox,
            mirror=self._mirror,
            observers=(FactLog(), metrics, self._events),
            retention=settings.retention,
            tasks=tasks,
        )
        self._supervisor = Supervisor(services)
        self._watches = Watches(store.client, settings.namespaces, self._supervisor, jobs)
        metrics.watch_runs(self._supervisor.unfinished)
        if self._mirror:
            metrics.watch_mirror(self._mirror)

    async def run(self) -> bool:
        settings = self._settings
        async with serve(settings.host, settings.port, self._metrics.registry, self._why_not_ready):
            await persistently("find the API server's addresses", self._guard_api_server)
            await self._watches.start()
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
            loops: list[Coroutine[Any, Any, object]] = [self._stop.wait(), self._events.run(), self._sweep_for_ever()]
            own = [asyncio.create_task(loop) for loop in (*loops, *([self._mirror.run()] if self._mirror else []))]
            logger.info(
                "serving %s, %s Postgres; metrics are on %s:%s",
                ", ".join(settings.namespaces) or "all namespaces",
                "with" if self._mirror else "without",
                settings.host,
                settings.port,
            )
            done, _ = await asyncio.wait([*own, *self._watches.tasks], return_when=asyncio.FIRST_COMPLETED)
            was_asked = self._stop.is_set()
            for task in () if was_asked else done:
                logger.error("%s has ended", task.get_name(), exc_info=None if task.cancelled() else task.exception())
            await self._shut_down(own)
        return was_asked

    async def _shut_down(self, own: list[asyncio.Task[object]]) -> None:
        logger.info("stopping")
        self._stop.set()
        await self._supervisor.stop(self._settings.shutdown_grace / 1000)
        if self._mirror and self._mirror.is_up:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._mirror.drained(), _LAST_FLUSH_SECONDS)
        for task in own:
            task.cancel()
        await asyncio.gather(*own, self._watches.stop(), return_exceptions=True)

    def _why_not_ready(self) -> str | None:
        if self._stop.is_set():
            return "stopping"
        return None if self._watches.are_connected else "the watches are not connected"

    async def _guard_api_server(self) -> None:
        self._guard.set_api_server(await api_server_addresses(self._store))

    async def _sweep_for_ever(self) -> None:
        while True:
            await persistently("sweep", self._sweep)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._watches.had_gap.wait(), _SWEEP_SECONDS)
            self._watches.had_gap.clear()
            await persistently("find the API server's addresses", self._guard_api_server)

    async def _sweep(self) -> None:
        began_at = system_clock()
        listed = await self._supervisor.sweep()
        if self._mirror:
            self._mirror.mark_unlisted(listed, began_at, self._settings.namespaces)
