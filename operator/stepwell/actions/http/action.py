"""The HTTP connector. All runs share one session, which keeps no cookies or other state between calls."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

import aiohttp
from aiohttp.http import HttpProcessingError
from pydantic_core import to_jsonable_python

from stepwell.actions.guard import AddressGuard, AddressRefusedError
from stepwell.actions.http import response
from stepwell.actions.http.input import HttpInput
from stepwell.actions.http.pool import GuardedConnector
from stepwell.actions.http.request import Request, build_request
from stepwell.api import limits
from stepwell.api.values import Json, Object, present

_MAX_REDIRECTS = 10
_REDIRECT_STATUSES = (301, 302, 303, 307, 308)
_CONNECT_SECONDS = 30
_HEADER_BYTES = 32 * limits.KIB
_ERROR_BODY_BYTES = 16 * limits.KIB
NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)


def guarded_session(guard: AddressGuard) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=GuardedConnector(guard),
        cookie_jar=aiohttp.DummyCookieJar(),
        trust_env=False,
        timeout=aiohttp.ClientTimeout(total=None, sock_connect=_CONNECT_SECONDS),
        headers={"User-Agent": "stepwell"},
        skip_auto_headers=["Content-Type"],
        max_field_size=_HEADER_BYTES,
    )


class HttpClient:
    """Use it with `async with`. The caller limits a call's time, by cancelling it."""

    def __init__(self, guard: AddressGuard) -> None:
        self._guard = guard

    async def __aenter__(self) -> Self:
        self._session = guarded_session(self._guard)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._session.close()

    async def request(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, Json] | None = None,
        query: Mapping[str, Json] | None = None,
        json: Json = ...,
        form: Mapping[str, Json] | None = None,
        body: Json = None,
        expect_status: int | Sequence[int] | None = None,
        secret_headers: Mapping[str, str] | None = None,
        idempotency_key: str | None = None,
        secret_body: bool = False,
    ) -> Object:
        fields = {"method": method, "url": url, "headers": headers, "query": query, "expectStatus": expect_status}
        fields |= ({} if json is ... else {"json": json}) | present({"form": form, "body": body})
        given = HttpInput.of(**to_jsonable_python(fields))
        request = build_request(given, secret_headers or {}, idempotency_key)
        for _ in range(_MAX_REDIRECTS + 1):
            try:
                outcome = await self._exchange(request, given.expect_status)
            except AddressRefusedError as refusal:
                raise request.error(f"was not sent: {refusal}") from None
            except NETWORK_ERRORS as error:
                raise request.error(f"failed: {describe_network_error(error)}", retryable=True) from None
            if not isinstance(outcome, Request):
                return outcome
            if secret_body and outcome.body is not None and not request.shares_origin_with(outcome.url):
                raise outcome.error(
                    "was not sent: a redirect may not take a Secret to another origin; call it directly"
                )
            request = outcome
        raise request.error(f"was not sent: it is past the limit of {_MAX_REDIRECTS} redirects; check for a loop")

    async def _exchange(self, request: Request, expected: list[int] | None) -> Object | Request:
        """Send one request. Return the step's output, or the request that a redirect asks for."""
        async with self._session.request(
            request.method, request.url, headers=request.headers, data=request.body, allow_redirects=False
        ) as reply:
            if reply.status in (expected or range(200, 300)):
                return response.to_output(request, _response(reply, await _read_whole(request, reply)))
            if reply.status in _REDIRECT_STATUSES and (location := reply.headers.get("Location")):
                return request.redirected(reply.status, location)
            raise response.unexpected_status(request, await read_error_response(reply), expected)


async def read_error_response(reply: aiohttp.ClientResponse) -> response.Response:
    body = b""
    # The status matters most, so a body that breaks off is not an error.
    with suppress(*NETWORK_ERRORS):
        body = await _read_at_most(reply, _ERROR_BODY_BYTES)
    return _response(reply, body)


def _response(reply: aiohttp.ClientResponse, body: bytes) -> response.Response:
    return response.Response(reply.status, response.join_headers(reply.raw_headers), reply.charset, body)


async def _read_whole(request: Request, reply: aiohttp.ClientResponse) -> bytes:
    # The answer to a HEAD announces a length but is already at its end.
    if not reply.content.at_eof() and (reply.content_length or 0) > response.BODY_BYTES:
        raise response.too_large(request, reply.status)
    body = await _read_at_most(reply, response.BODY_BYTES + 1)
    if len(body) > response.BODY_BYTES:
        raise response.too_large(request, reply.status)
    return body


async def _read_at_most(reply: aiohttp.ClientResponse, size: int) -> bytes:
    body = bytearray()
    # aiohttp decompresses only as far as it is read, so small reads also contain a decompression bomb.
    while len(body) < size and (chunk := await reply.content.read(min(size - len(body), 64 * limits.KIB))):
        body += chunk
    return bytes(body)


def describe_network_error(error: Exception) -> str:
    """Say what went wrong without aiohttp's own text, which often quotes the whole URL."""
    match error:
        case aiohttp.ConnectionTimeoutError():
            return f"no connection within {_CONNECT_SECONDS}s; check the host, the port and any NetworkPolicy"
        case aiohttp.ClientConnectorDNSError():
            return f"the host name was not found ({error.os_error.strerror}); check its spelling and namespace"
        case aiohttp.ClientConnectorCertificateError():
            return f"the server's certificate is not trusted ({error.certificate_error})"
        case aiohttp.ClientSSLError():
            return f"the TLS handshake failed ({error.os_error}); check that this port serves https"
        case aiohttp.ClientConnectorError():
            cause = os.strerror(error.errno) if error.errno else "no address answered"
            return f"cannot connect ({cause}); check that the server is up on this host and port"
        case aiohttp.ClientPayloadError() | HttpProcessingError():
            return "the response's body broke off or could not be decompressed"
        case aiohttp.ClientResponseError():
            return "the answer is not valid HTTP, or its headers are too large; check the scheme and the port"
        case _:
            return "the connection was closed before the response was complete"
