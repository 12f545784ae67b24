"""kopf, used for its watches alone. Its handlers hand each event on, and never write."""

import asyncio
import itertools
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import aiohttp
import kopf

from stepwell.api.names import GROUP, RUN, RUN_LABEL, WORKFLOW, Kind, Ref
from stepwell.api.values import Object
from stepwell.kube.client import Client
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.kinds import JOB, POD
from stepwell.runtime.supervisor import Supervisor

WATCHED = (WORKFLOW, RUN, JOB, POD)
_RECONNECT_SECONDS = 1


class _NoDiffs(kopf.DiffBaseStorage):
    """Event handlers use no diffs, and building them would double the cost of each event."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


class Watches:
    def __init__(self, client: Client, namespaces: Sequence[str], supervisor: Supervisor, jobs: JobExecutor) -> None:
        self._client, self._namespaces, self._supervisor, self._jobs = client, namespaces, supervisor, jobs
        self._connected: set[str] = set()
        self._ever_connected: set[str] = set()
        self._stop = asyncio.Event()
        self.had_gap = asyncio.Event()
        """Set when a watch has had to list again. The deletions that it missed are never reported."""
        self.tasks: list[asyncio.Task[Any]] = []
        """If one of these ends by itself, events have stopped coming."""

    @property
    def are_connected(self) -> bool:
        return len(self._connected) >= len(WATCHED) * max(len(self._namespaces), 1)

    async def start(self) -> None:
        """kopf takes over SIGINT and SIGTERM here."""
        logging.getLogger("kopf").setLevel(logging.WARNING)
        self.tasks += await kopf.spawn_tasks(
            registry=self._registry(),
            settings=_settings(),
            standalone=True,
            clusterwide=not self._namespaces,
            namespaces=self._namespaces,
            stop_flag=self._stop,
        )

    async def stop(self) -> None:
        self._stop.set()
        await kopf.run_tasks(self.tasks, ignored=asyncio.all_tasks() - set(self.tasks))

    def _registry(self) -> kopf.OperatorRegistry:
        registry = kopf.OperatorRegistry()

        @kopf.on.login(registry=registry)
        async def login(**_: Any) -> kopf.AiohttpSession:
            configuration = self._client.configuration
            connector = aiohttp.TCPConnector(limit=0, ssl=self._client.api.rest_client.ssl_context)
            session = aiohttp.ClientSession(connector=connector, middlewares=[self._send], proxy=configuration.proxy)
            return kopf.AiohttpSession(server=configuration.host, aiohttp_session=session)

        for kind in WATCHED:
            kopf.on.event(*_selector(kind), id=kind.plural, param=kind, registry=registry)(self._on_event)
        return registry

    async def _on_event(self, event: kopf.RawEvent, param: Kind | None = None, **_: Any) -> None:
        resource: Object = dict(event["object"])
        deleted = event["type"] == "DELETED"
        if param is RUN and deleted:
            self._supervisor.forget_run(Ref.of(resource))
        elif param is RUN:
            self._supervisor.observe_run(resource)
        elif param is POD:
            self._jobs.observe_pod(resource, deleted=deleted)
        elif param is JOB:
            self._jobs.observe_job(resource, deleted=deleted, listed=event["type"] is None)
        elif not deleted:
            self._supervisor.observe_workflow(resource)

    async def _send(
        self,
        request: aiohttp.ClientRequest,
        send: Callable[[aiohttp.ClientRequest], Awaitable[aiohttp.ClientResponse]],
    ) -> aiohttp.ClientResponse:
        """Gives each request the current token, and notes the watches' connections and gaps: kopf tells neither."""
        request.headers.update(await self._client.credentials())
        request.server_hostname = self._client.configuration.tls_server_name
        path = request.url.path
        self._connected.discard(path)
        response = await send(request)
        if response.ok and "watch" in request.url.query:
            self._connected.add(path)
            self._ever_connected.add(path)
        elif response.ok and path in self._ever_connected:
            self.had_gap.set()
            self._jobs.note_gap()
        return response


def _selector(kind: Kind) -> tuple[str, str, str]:
    group, _, version = kind.api_version.rpartition("/")
    return group, version, kind.plural


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True
    settings.posting.enabled = False
    settings.persistence.diffbase_storage = _NoDiffs()
    # kopf strips the finalizer of this name from whatever it watches.
    settings.persistence.finalizer = f"{GROUP}/never-set"
    settings.watching.chunk_size = 500
    # By default kopf exits after a minute without the API server.
    settings.networking.error_backoffs = itertools.repeat(_RECONNECT_SECONDS)
    for kind in (JOB, POD):
        settings.watching.label_selectors[_selector(kind)] = RUN_LABEL
    return settings
