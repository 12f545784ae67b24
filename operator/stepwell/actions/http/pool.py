"""Applies the address guard as aiohttp opens a socket, so that DNS cannot change the address after the check."""

import socket
from contextvars import ContextVar
from dataclasses import dataclass

from aiohttp import AddrInfoType, ClientConnectorError, ClientRequest, ClientTimeout, TCPConnector
from aiohttp.connector import Connection
from aiohttp.tracing import Trace

from stepwell.actions.guard import AddressGuard, AddressRefusedError

# Under the 5 s after which many servers close an idle connection: a POST that meets that close is not sent again.
_KEEP_ALIVE_SECONDS = 4


@dataclass
class _Dial:
    """One try at reaching a host, over all the addresses that it resolves to."""

    host: str
    refusal: AddressRefusedError | None = None
    any_allowed: bool = False


# aiohttp tells a socket factory the address, but not the name that it stands for.
_current_dial: ContextVar[_Dial] = ContextVar("current_dial")


class GuardedConnector(TCPConnector):
    """An unlimited pool that raises AddressRefusedError in place of connecting to a refused address."""

    def __init__(self, guard: AddressGuard) -> None:
        super().__init__(limit=0, keepalive_timeout=_KEEP_ALIVE_SECONDS, socket_factory=self._open_socket)
        self._guard = guard

    async def connect(self, req: ClientRequest, traces: list[Trace], timeout: ClientTimeout) -> Connection:
        dial = _Dial(req.url.raw_host or "")
        self._guard.check_name(dial.host)
        token = _current_dial.set(dial)
        try:
            connection = await super().connect(req, traces, timeout)
        except ClientConnectorError:
            if dial.refusal and not dial.any_allowed:
                raise dial.refusal from None
            raise
        finally:
            _current_dial.reset(token)
        if not dial.any_allowed:
            self._check_reused(dial.host, connection)
        return connection

    def _open_socket(self, address_info: AddrInfoType) -> socket.socket:
        family, kind, protocol, _, address = address_info
        dial = _current_dial.get()
        try:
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
