"""Applies the address guard as aiohttp opens a socket, so that DNS cannot change the address after the check."""

import asyncio
import socket
import ssl
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

from aiohttp import AddrInfoType, ClientConnectorError, ClientRequest, ClientTimeout, TCPConnector
from aiohttp.connector import Connection
from aiohttp.tracing import Trace
from cachetools import TTLCache

from stepwell.actions.guard import AddressGuard, AddressRefusedError

# Under the 5 s after which many servers close an idle connection: a POST that meets that close is not sent again.
_KEEP_ALIVE_SECONDS = 4
_LOOKUP_SECONDS = 5
_UNRESOLVED_SECONDS = 10


@dataclass
class _Dial:
    """One try at reaching a host, over all the addresses that it resolves to."""

    host: str
    is_proxy: bool = False
    """The installation chose its proxy, so that may have any address."""
    refusal: AddressRefusedError | None = None
    any_allowed: bool = False


# aiohttp tells a socket factory the address, but not the name that it stands for.
_current_dial: ContextVar[_Dial] = ContextVar("current_dial")


class GuardedConnector(TCPConnector):
    """An unlimited pool that raises AddressRefusedError in place of connecting to a refused address."""

    def __init__(self, guard: AddressGuard) -> None:
        super().__init__(limit=0, keepalive_timeout=_KEEP_ALIVE_SECONDS, socket_factory=self._open_socket)
        self._guard = guard
        # Where only the proxy can look names up, each try may take the whole time limit.
        self._unresolved: TTLCache[str, None] = TTLCache(1024, _UNRESOLVED_SECONDS)

    async def connect(self, req: ClientRequest, traces: list[Trace], timeout: ClientTimeout) -> Connection:
        dial = _Dial(req.url.raw_host or "", is_proxy=req.proxy is not None)
        self._guard.check_name(dial.host)
        if dial.is_proxy:
            await self._check_behind_proxy(dial.host, req.url.port or 0)
        token = _current_dial.set(dial)
        try:
            connection = await super().connect(req, traces, timeout)
        except ClientConnectorError:
            if dial.refusal and not dial.any_allowed:
                raise dial.refusal from None
            raise
        finally:
            _current_dial.reset(token)
        if not dial.any_allowed and not dial.is_proxy:
            self._check_reused(dial.host, connection)
        return connection

    async def _check_behind_proxy(self, host: str, port: int) -> None:
        """The proxy may choose any of the host's addresses, so all must be allowed."""
        found = []
        if host not in self._unresolved:
            try:
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    found = await self._resolve_host(host, port)
            except OSError:
                self._unresolved[host] = None
        for each in found:
            self._guard.check(host, each["host"], port)
        if not found:
            self._guard.check_unresolved(host, port)

    def _get_ssl_context(self, req: ClientRequest) -> ssl.SSLContext | None:
        """aiohttp would reach an https proxy with the step's own authority and client certificate."""
        if req.is_ssl() and req.proxy is None and _current_dial.get().is_proxy:
            return self._proxy_context
        return super()._get_ssl_context(req)

    @cached_property
    def _proxy_context(self) -> ssl.SSLContext:
        return ssl.create_default_context()

    def _open_socket(self, address_info: AddrInfoType) -> socket.socket:
        family, kind, protocol, _, address = address_info
        dial = _current_dial.get()
        try:
            if not dial.is_proxy:
                self._guard.check(dial.host, address[0], address[1])
        except AddressRefusedError as refusal:
            dial.refusal = refusal
            # An OSError makes aiohttp go on to the host's next address.
            raise OSError(str(refusal)) from None
        dial.any_allowed = True
        return socket.socket(family, kind, protocol)

    def _check_reused(self, host: str, connection: Connection) -> None:
        """The API server's addresses may have changed since a pooled connection was opened."""
        if connection.transport and (peer := connection.transport.get_extra_info("peername")):
            try:
                self._guard.check(host, peer[0], peer[1])
            except AddressRefusedError:
                connection.close()
                raise
