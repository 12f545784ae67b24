"""The leader's watches. Their kopf handlers hand each event on, and never write."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import aiohttp
import kopf

from stepwell.api.names import RUN, SIGNAL, WORKFLOW, WORKFLOW_LABEL, Kind
from stepwell.api.values import Object
from stepwell.kube.client import Client
from stepwell.kube.cron_jobs import CronJobs, is_tick
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.kinds import CRON_JOB, JOB, POD
from stepwell.kube.kopf_runner import KopfRunner, selector
from stepwell.runtime.supervisor import Supervisor
from stepwell.runtime.tasks import persistently

WATCHED = (WORKFLOW, RUN, SIGNAL, JOB, POD, CRON_JOB)


class Watches:
    def __init__(
        self, client: Client, namespaces: Sequence[str], supervisor: Supervisor, jobs: JobExecutor, cron_jobs: CronJobs
    ) -> None:
        self._namespaces, self._supervisor, self._jobs, self._cron_jobs = namespaces, supervisor, jobs, cron_jobs
        self._streams: dict[str, aiohttp.ClientResponse] = {}
        self._refused: dict[str, str] = {}
        self.had_gap = asyncio.Event()
        """Set when a watch has had to list again. The deletions that it missed are never reported."""
        self._kopf = KopfRunner(client, self._on_response)
        for kind in WATCHED:
            kopf.on.event(*selector(kind), id=kind.plural, param=kind, registry=self._kopf.registry)(self._on_event)
        for kind in (JOB, POD, CRON_JOB):
            self._kopf.settings.watching.label_selectors[selector(kind)] = WORKFLOW_LABEL

    @property
    def are_connected(self) -> bool:
        """kopf does not say, so it is read from the responses that it streams."""
        served = set(self._namespaces or [""]) - self.refused_namespaces
        connected = Counter(_namespace_of(stream) for stream in self._streams.values() if not stream.closed)
        return bool(served) and all(connected[namespace] >= len(WATCHED) for namespace in served)

    @property
    def refused_namespaces(self) -> set[str]:
        """Listed namespaces in which we have no rights, as after their deletion. They must not stop the others."""
        return set(self._refused.values())

    async def run(self, reclaim_signals: Callable[[], None]) -> None:
        await persistently("list signals", self._supervisor.post.load)
        await self._kopf.run(self._namespaces, reclaim_signals)

    async def _on_event(self, event: kopf.RawEvent, param: Kind | None = None, **_: Any) -> None:
        resource: Object = dict(event["object"])
        deleted, listed, look_at = event["type"] == "DELETED", event["type"] is None, self._supervisor.workflows.look_at
        if param is POD:
            self._jobs.observe_pod(resource, deleted=deleted)
        elif param is CRON_JOB:
            self._cron_jobs.observe(resource, look_at, deleted=deleted)
        elif param is not JOB and param is not None:
            self._supervisor.observe(param, resource, deleted, listed)
        elif not is_tick(resource):
            self._jobs.observe_job(resource, deleted=deleted, listed=listed)
        elif not deleted:
            self._cron_jobs.observe_tick(resource, look_at)

    def _on_response(self, response: aiohttp.ClientResponse) -> None:
        if response.status == 403 and (namespace := _namespace_of(response)) in self._namespaces:
            self._refused[response.url.path] = namespace
        elif response.ok and "watch" in response.url.query:
            self._refused.pop(response.url.path, None)
        if response.ok and "watch" in response.url.query:
            self._streams[response.url.path] = response
        elif response.ok and response.url.path in self._streams:
            self.had_gap.set()
            self._jobs.note_gap()


def _namespace_of(response: aiohttp.ClientResponse) -> str:
    parts = response.url.parts
    return parts[-2] if parts[-3:-2] == ("namespaces",) else ""
