"""Runs a set of kopf handlers inside our own event loop, on our own credentials."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextvars import ContextVar
from typing import Any, cast

import aiohttp
import kopf
from kopf._cogs.clients import watching
from kopf._core.reactor.inventory import ResourceMemories, ResourceMemory

from stepwell.api.names import GROUP, RUN, Kind
from stepwell.api.values import Object
from stepwell.kube.client import Client
from stepwell.kube.replies import error_type
from stepwell.runtime.store import ForbiddenError, UnauthorizedError

_RECONNECT_SECONDS = 1
_FORBIDDEN_SECONDS = 5
_STOP_SECONDS = 0.25

Taker = Callable[[Object], bool]
_takers: ContextVar[dict[str, Taker]] = ContextVar("takers")
_streams: ContextVar[dict[asyncio.Task[Any], AsyncGenerator[object, None]]] = ContextVar("streams")
_infinite_watch: Callable[..., Any] = watching.infinite_watch


def _noted_watch(**arguments: Any) -> Any:
    """kopf never closes a watch that is cancelled between two events. Left to the event loop, its nested generators
    are closed in any order, and one of them fails. So the runner closes it, and only this can tell it which."""
    stream = _infinite_watch(**arguments)
    if take := _takers.get({}).get(arguments["resource"].plural):
        stream = _without_taken(stream, take)
    if watcher := asyncio.current_task():
        _streams.get({})[watcher] = stream
    return stream


async def _without_taken(stream: AsyncGenerator[Any, None], take: Taker) -> AsyncGenerator[object, None]:
    async with contextlib.aclosing(stream):
        async for event in stream:
            if not (isinstance(event, dict) and event["type"] is None and take(event["object"])):
                yield event


watching.infinite_watch = _noted_watch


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

    async def recall(self, raw_body: kopf.RawBody, **options: Any) -> ResourceMemory:
        options["ephemeral"] = True
        return await super().recall(raw_body, **options)


def selector(kind: Kind) -> tuple[str, str, str]:
    group, _, version = kind.api_version.rpartition("/")
    return group, version, kind.plural


class KopfRunner:
    def __init__(self, client: Client, on_response: Callable[[aiohttp.ClientResponse], None] = lambda _: None) -> None:
        self._client, self._on_response = client, on_response
        self.registry = kopf.OperatorRegistry()
        self.takers: dict[str, Taker] = {}
        """By plural, what is offered each listed object first. One that it takes costs no task and no handler."""
        settings = self.settings = kopf.OperatorSettings()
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
        kopf.on.login(registry=self.registry)(self._login)

    async def run(self, namespaces: Sequence[str], reclaim_signals: Callable[[], None]) -> None:
        """Runs until it is cancelled, or raises because a part of kopf has ended."""
        logging.getLogger("kopf").setLevel(logging.WARNING)
        stop = asyncio.Event()
        _streams.set({})
        _takers.set(self.takers)
        # kopf.operator() would, on its way out, cancel every task that was created after it began.
        tasks = await kopf.spawn_tasks(
            registry=self.registry,
            settings=self.settings,
            memories=_NoMemories(),
            standalone=True,
            # Only peering uses it. kopf would make one from the user's name, which a container's uid may not have.
            identity=cast(Any, "stepwell"),
            clusterwide=not namespaces,
            namespaces=namespaces,
            stop_flag=stop,
        )
        reclaim_signals()
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            (ended := done.pop()).result()
            raise RuntimeError(f"kopf's {ended.get_name()} has ended")
        finally:
            stop.set()
            for task in tasks:
                task.cancel()
            # A cancel that meets a timeout, as after a freeze, can come out as that timeout, and kopf then watches on.
            while (await asyncio.wait(tasks, timeout=_STOP_SECONDS))[1]:
                for watcher in _streams.get():
                    watcher.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.gather(*(stream.aclose() for stream in _streams.get().values()), return_exceptions=True)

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
        self._on_response(response)
        if response.ok and response.url.name == RUN.plural and "watch" in response.url.query:
            self._client.echoes.filter(response)
        if error_type(response.status) is ForbiddenError:
            await asyncio.sleep(_FORBIDDEN_SECONDS)
        return response
