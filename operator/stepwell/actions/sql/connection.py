"""Connects to a tenant's Postgres, only at allowed addresses, and without the operator's own credentials or files."""

import asyncio
import socket
import ssl
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import asyncpg
from asyncpg.connect_utils import SessionAttribute

from stepwell.actions.guard import AddressGuard, AddressRefusedError
from stepwell.actions.sql.dsn import Dsn

if TYPE_CHECKING:
    _Connection = asyncpg.Connection[asyncpg.Record]
else:
    _Connection = asyncpg.Connection

_SECONDS_PER_ADDRESS = 10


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


class SizeLimitedConnection(_Connection):
    def __init__(self, protocol: Any, transport: asyncio.Transport, *others: Any) -> None:
        super().__init__(protocol, transport, *others)
        self.limiter = SizeLimiter(protocol, transport)
        transport.set_protocol(self.limiter)


class _HostnameContext(ssl.SSLContext):
    """asyncpg is given an address, but the certificate and SNI are for the DSN's host name."""

    host: str

    def wrap_bio(self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, *_: Any, **__: Any) -> ssl.SSLObject:
        return super().wrap_bio(incoming, outgoing, server_hostname=self.host)


async def connect(dsn: Dsn, guard: AddressGuard) -> SizeLimitedConnection:
    *others, last = await _allowed_addresses(dsn, guard)
    for address in others:
        with suppress(OSError):
            return await _connect_to(address, dsn)
    return await _connect_to(last, dsn)


async def _allowed_addresses(dsn: Dsn, guard: AddressGuard) -> list[str]:
    guard.check_name(dsn.host)
    found = await asyncio.get_running_loop().getaddrinfo(dsn.host, dsn.port, type=socket.SOCK_STREAM)
    allowed, refusals = [], []
    for address in dict.fromkeys(str(each[4][0]) for each in found):
        try:
            guard.check(dsn.host, address, dsn.port)
            allowed.append(address)
        except AddressRefusedError as refusal:
            refusals.append(refusal)
    if not allowed:
        raise refusals[0]
    return allowed


async def _connect_to(address: str, dsn: Dsn) -> SizeLimitedConnection:
    if dsn.ssl_mode == "disable":
        return await _open(address, dsn, False)
    try:
        return await _open(address, dsn, await _tls(dsn))
    except (ConnectionError, ssl.SSLError, asyncpg.InvalidAuthorizationSpecificationError) as error:
        if dsn.ssl_mode != "prefer" or isinstance(error, asyncpg.InvalidPasswordError):
            raise
    return await _open(address, dsn, False)


async def _tls(dsn: Dsn) -> ssl.SSLContext:
    """Built here, since for a named sslmode asyncpg would offer the client certificate in ~/.postgresql."""
    context = _HostnameContext(ssl.PROTOCOL_TLS_CLIENT)
    context.host, context.check_hostname = dsn.host, dsn.ssl_mode == "verify-full"
    if dsn.ssl_mode.startswith("verify"):
        await asyncio.to_thread(context.load_default_certs)
    else:
        context.verify_mode = ssl.CERT_NONE
    return context


async def _open(address: str, dsn: Dsn, tls: ssl.SSLContext | bool) -> SizeLimitedConnection:
    # Whatever is left out here, asyncpg takes from the environment.
    return await asyncpg.connect(
        host=address,
        port=dsn.port,
        user=dsn.user,
        password=dsn.password,
        database=dsn.database,
        ssl=tls,
        direct_tls=False,
        target_session_attrs=SessionAttribute.any,
        krbsrvname="postgres",
        gsslib="gssapi",
        server_settings={"application_name": "stepwell", "DateStyle": "ISO", **dsn.settings},
        timeout=_SECONDS_PER_ADDRESS,
        # Unnamed statements work through a pooler in transaction mode.
        statement_cache_size=0,
        connection_class=SizeLimitedConnection,
    )
