"""The connections that `http` and `mcp` use. All runs share them, and they keep no cookies or other state."""

import asyncio
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import aiohttp
from aiohttp.http import HttpProcessingError

from stepwell.actions.guard import AddressGuard, AddressRefusedError
from stepwell.actions.http.compression import ACCEPTED, UnreadableBodyError, decompress, too_large
from stepwell.actions.http.pool import GuardedConnector
from stepwell.actions.http.request import Request
from stepwell.actions.http.response import Response, is_transient, join_headers
from stepwell.actions.tls import client_context
from stepwell.api import limits

_CONNECT_SECONDS = 30
_HEADER_BYTES = 32 * limits.KIB
_ERROR_BODY_BYTES = 16 * limits.KIB
_NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)


class Session:
    """Use it with `async with`. The caller limits a call's time, by cancelling it."""

    def __init__(self, guard: AddressGuard) -> None:
        self._guard, self._proxy = guard, guard.proxy

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            connector=GuardedConnector(self._guard),
            cookie_jar=aiohttp.DummyCookieJar(),
            trust_env=False,
            timeout=aiohttp.ClientTimeout(total=None, sock_connect=_CONNECT_SECONDS),
            headers={"User-Agent": "stepwell", "Accept-Encoding": ACCEPTED},
            skip_auto_headers=["Content-Type"],
            max_field_size=_HEADER_BYTES,
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._session.close()

    async def send(self, request: Request, *, streams: bool = False) -> aiohttp.ClientResponse:
        """Returns once the headers have come. With `streams`, aiohttp decompresses the body as far as it is read."""
        options: dict[str, Any] = {"headers": request.headers}
        if request.tls and request.url.scheme == "https":
            options["ssl"] = await asyncio.to_thread(client_context, request.tls, trusts_system=request.trusts_system)
        if self._proxy and self._proxy.serves(request.url):
            options["proxy"] = self._proxy.url
            if self._proxy.credentials:
                # Inside a tunnel, the header would reach the server.
                where = "proxy_headers" if request.url.scheme == "https" else "headers"
                options[where] = {**options.get(where, {}), "Proxy-Authorization": f"Basic {self._proxy.credentials}"}
        with self.explaining(request):
            return await self._session.request(
                request.method,
                request.url,
                data=request.body,
                allow_redirects=False,
                auto_decompress=streams,
                **options,
            )

    async def read(self, reply: aiohttp.ClientResponse, *, wants_body: bool = True) -> Response:
        """The status matters most, so a body that cannot be read is the response's `problem`, and not an error."""
        body, problem = b"", None
        try:
            body = await _read_whole(reply) if wants_body else b""
        except UnreadableBodyError as error:
            problem = error
        return Response(reply.status, join_headers(reply.raw_headers), reply.charset, self._hidden(body), problem)

    async def read_start(self, reply: aiohttp.ClientResponse, *, streams: bool = False) -> Response:
        """With enough of the body for a message. `streams` is as it was for `send`."""
        try:
            body = await _read_at_most(reply, _ERROR_BODY_BYTES)
            body = body if streams else decompress(body, _encoding(reply), _ERROR_BODY_BYTES + 1)
        except UnreadableBodyError:
            body = b""
        return Response(reply.status, join_headers(reply.raw_headers), reply.charset, self._hidden(body))

    def _hidden(self, body: bytes) -> bytes:
        """A proxy's error page, or its answer to TRACE, may quote the installation's password."""
        credentials = self._proxy and self._proxy.credentials
        return body.replace(credentials.encode(), b"[redacted]") if credentials else body

    @contextmanager
    def explaining(self, request: Request) -> Iterator[None]:
        """Turns the errors of the network into ActionError."""
        try:
            yield
        except AddressRefusedError as refusal:
            raise request.error(f"was not sent: {refusal}") from None
        except aiohttp.ClientHttpProxyError as error:
            remedy = "check the credentials in --proxy" if error.status == 407 else "check its rules, or --no-proxy"
            problem = f"was not sent: the installation's proxy answered {error.status}; {remedy}"
            raise request.error(problem, retryable=is_transient(error.status)) from None
        except _NETWORK_ERRORS as error:
            where = "at the installation's proxy" if self._is_of_proxy(error, request) else ""
            raise request.error(f"{f'failed {where}'.strip()}: {_describe(error)}", retryable=True) from None

    def _is_of_proxy(self, error: Exception, request: Request) -> bool:
        if not (self._proxy and self._proxy.serves(request.url) and isinstance(error, aiohttp.ClientConnectorError)):
            return False
        return (error.host, error.port) == (self._proxy.url.raw_host, self._proxy.url.port)


def _encoding(reply: aiohttp.ClientResponse) -> str:
    return ",".join(reply.headers.getall("Content-Encoding", ()))


async def _read_whole(reply: aiohttp.ClientResponse) -> bytes:
    limit = limits.STEP_OUTPUT_BYTES
    # The answer to a HEAD announces a length but is already at its end.
    if not reply.content.at_eof() and (reply.content_length or 0) > limit:
        raise too_large()
    body = decompress(await _read_at_most(reply, limit + 1), _encoding(reply), limit + 1)
    if len(body) > limit:
        raise too_large()
    return body


async def _read_at_most(reply: aiohttp.ClientResponse, size: int) -> bytes:
    body = bytearray()
    try:
        while len(body) < size and (chunk := await reply.content.read(min(size - len(body), 64 * limits.KIB))):
            body += chunk
    except _NETWORK_ERRORS:
        raise UnreadableBodyError("broke off before its end; check the server's log", is_transient=True) from None
    return bytes(body)


def _describe(error: Exception) -> str:
    """Say what went wrong without aiohttp's own text, which often quotes the whole URL."""
    match error:
        case aiohttp.ConnectionTimeoutError():
            return f"no connection within {_CONNECT_SECONDS}s; check the host, the port and any NetworkPolicy"
        case aiohttp.ClientConnectorDNSError():
            return f"the host name was not found ({error.os_error.strerror}); check its spelling and namespace"
        case aiohttp.ClientConnectorCertificateError():
            return f"the certificate is not trusted ({error.certificate_error}); check the host's name, or set tls.ca"
        case aiohttp.ClientSSLError():
            return f"the TLS handshake failed ({error.os_error}); check that this port serves https, and tls.cert"
        case aiohttp.ClientConnectorError():
            cause = os.strerror(error.errno) if error.errno else "no address answered"
            return f"cannot connect ({cause}); check that the server is up on this host and port"
        case aiohttp.ClientPayloadError() | HttpProcessingError():
            return "the response's body broke off or could not be decompressed"
        case aiohttp.ClientResponseError():
            return "the answer is not valid HTTP, or its headers are too large; check the scheme and the port"
        # With TLS 1.3, a server refuses a client's certificate only after the handshake.
        case _ if isinstance(error.__cause__, ssl.SSLError):
            return f"the server ended the TLS connection ({error.__cause__.reason}); check tls.cert"
        case _:
            return "the connection was closed before the response was complete"
