"""Connects to a tenant's Postgres, only at allowed addresses, and without the operator's own credentials or files."""

import asyncio
import random
import socket
import ssl
from contextlib import suppress
from typing import Any

import asyncpg
from asyncpg.connect_utils import SessionAttribute

from stepwell.actions.base import ActionError
from stepwell.actions.guard import AddressGuard, AddressRefusedError
from stepwell.actions.sql.dsn import Dsn, Server
from stepwell.actions.sql.errors import as_action_error
from stepwell.actions.sql.values import TextConnection
from stepwell.actions.tls import load_certificates

_TCP_OPTIONS = {
    "keepalives_idle": "TCP_KEEPIDLE",
    "keepalives_interval": "TCP_KEEPINTVL",
    "keepalives_count": "TCP_KEEPCNT",
    "tcp_user_timeout": "TCP_USER_TIMEOUT",
}


class SizeLimiter(asyncio.Protocol):
    """Cuts the connection once too much has arrived. asyncpg would buffer a row of any size."""

    def __init__(self, protocol: asyncio.Protocol, transport: asyncio.Transport) -> None:
        self._protocol, self._transport = protocol, transport
        self.bytes_left = 2**16

    def data_received(self, data: bytes) -> None:
        self.bytes_left -= len(data)
        if self.bytes_left < 0:
            self._transport.abort()
        else:
            self._protocol.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._protocol.connection_lost(exc)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()


class SizeLimitedConnection(TextConnection):
    def __init__(self, protocol: Any, transport: asyncio.Transport, *others: Any) -> None:
        super().__init__(protocol, transport, *others)
        self.limiter = SizeLimiter(protocol, transport)
        self.socket = transport.get_extra_info("socket")
        transport.set_protocol(self.limiter)


class _HostnameContext(ssl.SSLContext):
    """asyncpg is given an address, but the certificate and SNI are for the DSN's host name."""

    host: str

    def wrap_bio(self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, *_: Any, **__: Any) -> ssl.SSLObject:
        return super().wrap_bio(incoming, outgoing, server_hostname=self.host)


async def connect(dsn: Dsn, guard: AddressGuard) -> SizeLimitedConnection:
    """To the first server that will do."""
    servers = random.sample(dsn.servers, len(dsn.servers)) if dsn.shuffles else dsn.servers
    failures: list[ActionError] = []
    for role in ("standby", "any") if dsn.role == "prefer-standby" else (dsn.role,):
        for server in servers:
            try:
                with as_action_error(f"connecting to {server.host}:{server.port}"):
                    return await _connect_to_server(server, role, dsn, guard)
            except ActionError as failure:
                if not failure.retryable:
                    raise
                failures.append(failure)
    raise failures[-1]


async def _connect_to_server(server: Server, role: str, dsn: Dsn, guard: AddressGuard) -> SizeLimitedConnection:
    *others, last = await _allowed_addresses(server, guard)
    for address in others:
        with suppress(OSError, asyncpg.TargetServerAttributeNotMatched):
            return await _connect_to(address, server, role, dsn)
    return await _connect_to(last, server, role, dsn)


async def _allowed_addresses(server: Server, guard: AddressGuard) -> list[str]:
    # With `hostaddr`, the name is only for the certificate, so it must not earn the address a name's allowance.
    host = server.address or server.host
    guard.check_name(host)
    found = await asyncio.get_running_loop().getaddrinfo(host, server.port, type=socket.SOCK_STREAM)
    allowed, refusals = [], []
    for address in dict.fromkeys(str(each[4][0]) for each in found):
        try:
            guard.check(host, address, server.port)
            allowed.append(address)
        except AddressRefusedError as refusal:
            refusals.append(refusal)
    if not allowed:
        raise refusals[0]
    return allowed


async def _connect_to(address: str, server: Server, role: str, dsn: Dsn) -> SizeLimitedConnection:
    async def attempt(uses_tls: bool) -> SizeLimitedConnection:
        return await _open(address, server.port, role, dsn, uses_tls and await _tls(server.host, dsn))

    starts_with_tls = dsn.ssl_mode not in ("disable", "allow")
    try:
        return await attempt(starts_with_tls)
    except (ConnectionError, ssl.SSLError, asyncpg.InvalidAuthorizationSpecificationError) as error:
        if dsn.ssl_mode not in ("prefer", "allow") or isinstance(error, asyncpg.InvalidPasswordError):
            raise
    return await attempt(not starts_with_tls)


async def _tls(host: str, dsn: Dsn) -> ssl.SSLContext:
    """Built here, since for a named sslmode asyncpg would offer the client certificate in ~/.postgresql."""
    context = _HostnameContext(ssl.PROTOCOL_TLS_CLIENT)
    context.host, context.check_hostname = host, dsn.ssl_mode == "verify-full"
    context.minimum_version, context.maximum_version = dsn.tls_versions
    context.set_alpn_protocols(["postgresql"])
    if not dsn.ssl_mode.startswith("verify"):
        context.verify_mode = ssl.CERT_NONE
    if dsn.ssl_mode.startswith("verify") or dsn.tls.cert:
        await asyncio.to_thread(load_certificates, context, dsn.tls)
    return context


async def _open(address: str, port: int, role: str, dsn: Dsn, tls: ssl.SSLContext | bool) -> SizeLimitedConnection:
    # Whatever is left out here, asyncpg takes from the environment.
    connection = await asyncpg.connect(
        host=address,
        port=port,
        user=dsn.user,
        password=dsn.password,
        database=dsn.database,
        ssl=tls,
        direct_tls=dsn.direct_tls,
        target_session_attrs=SessionAttribute(role),
        krbsrvname="postgres",
        gsslib="gssapi",
        server_settings={"DateStyle": "ISO", **dsn.settings},
        timeout=dsn.connect_seconds,
        # Unnamed statements work through a pooler in transaction mode.
        statement_cache_size=0,
        connection_class=SizeLimitedConnection,
    )
    _set_keepalives(connection.socket, dsn.keepalives)
    return connection


def _set_keepalives(tcp: socket.socket, given: dict[str, int]) -> None:
    """As in libpq, zero leaves the system's default, and what the system lacks has no effect."""
    with suppress(OSError):
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, given.get("keepalives", 1))
        for name, option in _TCP_OPTIONS.items():
            if given.get(name, 0) > 0 and hasattr(socket, option):
                tcp.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), given[name])
