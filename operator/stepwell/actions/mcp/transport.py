"""Carries the `mcp` package's requests over the guarded session, to one origin, and within a limit of size."""

from collections.abc import AsyncIterator

import aiohttp
import httpx2
from yarl import URL

from stepwell.actions.base import ActionError
from stepwell.actions.guard import AddressRefusedError
from stepwell.actions.http import response
from stepwell.actions.http.action import NETWORK_ERRORS, describe_network_error, read_error_response
from stepwell.actions.http.request import Request
from stepwell.api import limits

# A result often comes twice, as text and as structured content, and progress reports come before it.
_CALL_BYTES = 4 * limits.STEP_OUTPUT_BYTES
# aiohttp works these out itself, and it has already decompressed the body.
_NOT_PASSED_ON = ("host", "content-length", "transfer-encoding", "connection", "accept-encoding", "content-encoding")
# These may carry a JSON-RPC error, or tell the library to try an older version of the protocol.
_PROTOCOL_STATUSES = (400, 404, 405, 406, 415, 422)


class GuardedTransport(httpx2.AsyncBaseTransport):
    """Serves one call. The library loses the details of an error, so `failure` keeps them."""

    def __init__(self, session: aiohttp.ClientSession, endpoint: Request) -> None:
        self._session, self._endpoint = session, endpoint
        self._bytes_left = _CALL_BYTES
        self.failure: ActionError | None = None
        self.status: int | None = None

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        endpoint, url = self._endpoint, URL(str(request.url), encoded=True)
        if not endpoint.shares_origin_with(url):
            raise self._fail(request, endpoint.error("was redirected to another origin; use the final URL"))
        dropped = {*_NOT_PASSED_ON, *(name.lower() for name in endpoint.headers)}
        headers = {name: value for name, value in request.headers.items() if name not in dropped}
        try:
            reply = await self._session.request(
                request.method,
                url,
                headers={**headers, **endpoint.headers},
                data=await request.aread() or None,
                allow_redirects=False,
            )
        except AddressRefusedError as refusal:
            raise self._fail(request, endpoint.error(f"was not sent: {refusal}")) from None
        except NETWORK_ERRORS as error:
            raise self._fail(request, self._network_failure(error)) from None
        if request.method == "POST":
            self.status = reply.status
            if reply.status >= 400 and reply.status not in _PROTOCOL_STATUSES:
                async with reply:
                    self.failure = response.unexpected_status(endpoint, await read_error_response(reply), None)
                return httpx2.Response(reply.status)
            self.failure = None
        kept = [pair for pair in reply.raw_headers if pair[0].decode("latin-1").lower() not in _NOT_PASSED_ON]
        return httpx2.Response(reply.status, headers=kept, stream=_Body(reply, self._chunks(request, reply)))

    async def _chunks(self, request: httpx2.Request, reply: aiohttp.ClientResponse) -> AsyncIterator[bytes]:
        try:
            while chunk := await reply.content.read(64 * limits.KIB):
                self._bytes_left -= len(chunk)
                if self._bytes_left < 0:
                    self.failure = self._endpoint.error(
                        f"answered with over the limit of {limits.describe_size(_CALL_BYTES)}; ask the tool for less",
                        reason="InvalidOutput",
                    )
                    raise self._fail(request, self.failure)
                yield chunk
        except NETWORK_ERRORS as error:
            raise self._fail(request, self._network_failure(error)) from None

    def _network_failure(self, error: Exception) -> ActionError:
        return self._endpoint.error(f"failed: {describe_network_error(error)}", retryable=True)

    def _fail(self, request: httpx2.Request, failure: ActionError) -> httpx2.TransportError:
        # The library's GET and DELETE are optional, and do not decide the call.
        if request.method == "POST":
            self.failure = failure
        return httpx2.TransportError("the request failed")


class _Body(httpx2.AsyncByteStream):
    def __init__(self, reply: aiohttp.ClientResponse, chunks: AsyncIterator[bytes]) -> None:
        self._reply, self._chunks = reply, chunks

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._chunks

    async def aclose(self) -> None:
        self._reply.release()
