"""Runs kopf inside our own event loop, on our own credentials, and holds every workaround that this takes.

No other file may use kopf's private code. This one uses two parts of it, `infinite_watch` and `ResourceMemories`:
check both when kopf is upgraded.
"""

import asyncio
import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, cast

import aiohttp
import kopf
from kopf._cogs.clients import watching
from kopf._core.reactor.inventory import ResourceMemories

from stepwell.api.names import GROUP, Kind
from stepwell.kube.client import Client
from stepwell.kube.replies import error_type
from stepwell.runtime.store import ForbiddenError, UnauthorizedError

_RECONNECT_SECONDS = 1
_FORBIDDEN_SECONDS = 5
_STOP_SECONDS = 0.25

Interceptor = Callable[[kopf.RawEvent], bool]
"""Sees each event of a watch before kopf does. If it returns True, the event costs no task and reaches no handler."""

_runner: ContextVar["KopfRunner"] = ContextVar("runner")
_infinite_watch: Callable[..., Any] = watching.infinite_watch


def _runners_watch(**arguments: Any) -> Any:
    stream, runner = _infinite_watch(**arguments), _runner.get(None)
    return runner.adopt(arguments["resource"].plural, stream) if runner else stream


watching.infinite_watch = _runners_watch


def selector(kind: Kind) -> tuple[str, str, str]:
    group, _, version = kind.api_version.rpartition("/")
    return group, version, kind.plural


def is_deleted(event: kopf.RawEvent) -> bool:
    return event["type"] == "DELETED"


def is_listed(event: kopf.RawEvent) -> bool:
    """Whether the object comes from a list, and not from a change."""
    return event["type"] is None


def hide_from_log(text: str) -> None:
    """kopf logs a webhook's refusal as a failure of its handler, with the user's data in it."""
    logging.getLogger("kopf.objects").addFilter(lambda record: text not in record.getMessage())


class _NoDiffs(kopf.DiffBaseStorage):
    """Our handlers use no diffs, and building them would double the cost of each event."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


class _NoMemories(ResourceMemories):
    """Our handlers keep nothing in kopf, which would hold a kilobyte for every object."""

    async def recall(self, raw_body: kopf.RawBody, **options: Any) -> Any:
        options["ephemeral"] = True
        return await super().recall(raw_body, **options)


class WatchMonitor:
    """kopf says nothing of its watches, so their state is read from the responses that it gets."""

    def __init__(
        self, namespaces: Sequence[str], on_connect: Callable[[str], None], on_relist: Callable[[], None]
    ) -> None:
        """`on_connect` is given the plural of the kind that is watched."""
        self._namespaces, self._on_connect, self._on_relist = namespaces, on_connect, on_relist
        self._watches: dict[tuple[str, str], aiohttp.ClientResponse] = {}
        self._refused: dict[str, str] = {}

    @property
    def refused_namespaces(self) -> set[str]:
        """Listed namespaces in which we have no rights, as after their deletion. They must not stop the others."""
        return set(self._refused.values())

    def are_connected(self, count: int) -> bool:
        """Whether that many watches are open in each namespace that does not refuse us."""
        served = set(self._namespaces or [""]) - self.refused_namespaces
        connected = Counter(_namespace_of(watch) for watch in self._watches.values() if not watch.closed)
        return bool(served) and all(connected[namespace] >= count for namespace in served)

    def observe(self, response: aiohttp.ClientResponse) -> None:
        url = response.url
        key = url.path, url.query.get("labelSelector", "")
        if error_type(response.status) is ForbiddenError and (namespace := _namespace_of(response)) in self._namespaces:
            self._refused[url.path] = namespace
        elif response.ok and "watch" in url.query:
            self._refused.pop(url.path, None)
            self._watches[key] = response
            self._on_connect(url.name)
        elif response.ok and key in self._watches:
            self._on_relist()


def _namespace_of(response: aiohttp.ClientResponse) -> str:
    parts = response.url.parts
    return parts[-2] if parts[-3:-2] == ("namespaces",) else ""


class KopfRunner:
    def __init__(
        self,
        client: Client,
        registry: kopf.OperatorRegistry,
        labels: Mapping[Kind, str | None] = {},
        interceptors: Mapping[Kind, Interceptor] = {},
        monitor: WatchMonitor | None = None,
    ) -> None:
        """`labels` are selectors for the API server. Those of a kopf decorator would filter only in this process."""
        self._client, self._registry, self._monitor = client, registry, monitor
        self._interceptors = {kind.plural: intercept for kind, intercept in interceptors.items()}
        self._streams: dict[asyncio.Task[Any], AsyncGenerator[Any, None]] = {}
        settings = self.settings = kopf.OperatorSettings()
        for kind, wanted in labels.items():
            if wanted:
                settings.watching.label_selectors[selector(kind)] = wanted
        settings.scanning.disabled = True
        settings.posting.enabled = False
        settings.persistence.diffbase_storage = _NoDiffs()
        # kopf strips the finalizer of this name from whatever it watches.
        settings.persistence.finalizer = f"{GROUP}/never-set"
        settings.watching.chunk_size = 500
        # Each object that has had an event keeps a task for this long.
        settings.queueing.idle_timeout = 0.05
        # By default kopf exits after a minute without the API server.
        settings.networking.error_backoffs = itertools.repeat(_RECONNECT_SECONDS)
        kopf.on.login(registry=self._registry)(self._login)

    async def run(self, namespaces: Sequence[str], reclaim_signals: Callable[[], None]) -> None:
        """Runs until it is cancelled, or raises because a part of kopf has ended."""
        logging.getLogger("kopf").setLevel(logging.WARNING)
        stop = asyncio.Event()
        _runner.set(self)
        # kopf.operator() would, on its way out, cancel every task that was created after it began.
        tasks = await kopf.spawn_tasks(
            registry=self._registry,
            settings=self.settings,
            memories=_NoMemories(),
            standalone=True,
            # Only peering uses it. kopf would make one from the user's name, which a container's uid may not have.
            identity=cast(Any, "stepwell"),
            clusterwide=not namespaces,
            namespaces=namespaces,
            stop_flag=stop,
        )
        reclaim_signals()  # kopf has just taken SIGINT and SIGTERM for itself.
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            (ended := done.pop()).result()
            raise RuntimeError(f"kopf's {ended.get_name()} has ended")
        finally:
            stop.set()
            for task in tasks:
                task.cancel()
            # A cancel that coincides with a timeout, as after a freeze, can be lost, so it is repeated.
            while (await asyncio.wait(tasks, timeout=_STOP_SECONDS))[1]:
                for watcher in self._streams:
                    watcher.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            # kopf never closes a stream that is cancelled between two events. The event loop would close its nested
            # generators in any order, and one of them would fail.
            await asyncio.gather(*(stream.aclose() for stream in self._streams.values()), return_exceptions=True)

    def adopt(self, plural: str, stream: AsyncGenerator[Any, None]) -> AsyncGenerator[Any, None]:
        """Put the kind's interceptor on a stream of events that kopf is opening, and keep the stream for `run`."""
        if intercept := self._interceptors.get(plural):
            stream = _intercepted(stream, intercept)
        if watcher := asyncio.current_task():
            self._streams[watcher] = stream
        return stream

    async def _login(self, **_: Any) -> kopf.AiohttpSession:
        configuration = self._client.configuration
        connector = aiohttp.TCPConnector(limit=0, ssl=self._client.api.rest_client.ssl_context)
        session = aiohttp.ClientSession(connector=connector, middlewares=[self._send], proxy=configuration.proxy)
        return kopf.AiohttpSession(server=configuration.host, aiohttp_session=session)

    async def _send(
        self,
        request: aiohttp.ClientRequest,
        send: Callable[[aiohttp.ClientRequest], Awaitable[aiohttp.ClientResponse]],
    ) -> aiohttp.ClientResponse:
        request.headers.update(await self._client.credentials())
        request.server_hostname = self._client.configuration.tls_server_name
        response = await send(request)
        self._client.on_reply(request.method, response.status)
        if error_type(response.status) is UnauthorizedError:
            # kopf gives up on a 401, but tries again after a connection error.
            response.close()
            await self._client.reload_credentials()
            raise aiohttp.ClientConnectionError("the API server refused the token")
        if self._monitor:
            self._monitor.observe(response)
        if error_type(response.status) is ForbiddenError:
            await asyncio.sleep(_FORBIDDEN_SECONDS)  # kopf would ask again each second.
        return response


async def _intercepted(stream: AsyncGenerator[Any, None], intercept: Interceptor) -> AsyncGenerator[Any, None]:
    async with contextlib.aclosing(stream):
        async for event in stream:
            # kopf also puts markers of its own into the stream.
            if not (isinstance(event, dict) and intercept(cast(kopf.RawEvent, event))):
                yield event
