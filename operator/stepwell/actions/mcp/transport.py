"""Carries the `mcp` package's requests over the guarded session, to one origin, and within a limit of size."""

import json
import re
from collections.abc import AsyncIterator
from dataclasses import replace

import aiohttp
import httpx2
from yarl import URL

from stepwell.actions.base import ActionError
from stepwell.actions.http.request import Request
from stepwell.actions.http.response import unexpected_status
from stepwell.actions.http.session import Session
from stepwell.api import limits

# A result often comes twice, as text and as structured content, and progress reports come before it.
_CALL_BYTES = 4 * limits.STEP_OUTPUT_BYTES
# aiohttp works these out itself, and it has already decompressed the body.
_NOT_PASSED_ON = ("host", "content-length", "transfer-encoding", "connection", "accept-encoding", "content-encoding")
# These may carry a JSON-RPC error, or tell the library to try an older version of the protocol.
_PROTOCOL_STATUSES = (400, 404, 405, 406, 415, 422)
# In JSON: an escaped backslash, a surrogate pair, or half of one.
_ESCAPE = re.compile(rb"\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|(\\ud[89a-f][0-9a-f]{2})", re.IGNORECASE)


class GuardedTransport(httpx2.AsyncBaseTransport):
    """Serves one call. The library loses the details of an error, so `failure` keeps them."""

    def __init__(self, session: Session, endpoint: Request) -> None:
        self._session, self._endpoint = session, endpoint
        self._bytes_left = _CALL_BYTES
        self.failure: ActionError | None = None
        self.status: int | None = None
        self.had_session = False
        self.is_call_accepted = False

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        endpoint, url = self._endpoint, URL(str(request.url), encoded=True)
        if not endpoint.shares_origin_with(url):
            raise self._fail(request, endpoint.error("was redirected to another origin; use the final URL"))
        dropped = {*_NOT_PASSED_ON, *(name.lower() for name in endpoint.headers)}
        headers = {name: value for name, value in request.headers.items() if name not in dropped} | {**endpoint.headers}
        body = await request.aread()
        sent = replace(endpoint, method=request.method, url=url, headers=headers, body=body or None)
        try:
            reply = await self._session.send(sent, streams=True)
        except ActionError as error:
            raise self._fail(request, error) from None
        if request.method == "POST":
            self.status, self.had_session = reply.status, "mcp-session-id" in request.headers
            if reply.status >= 400 and reply.status not in _PROTOCOL_STATUSES:
                async with reply:
                    answer = await self._session.read_start(reply, streams=True)
                self.failure = unexpected_status(replace(endpoint, follows_answer=self.is_call_accepted), answer, None)
                return httpx2.Response(reply.status)
            self.failure = None
            self.is_call_accepted |= reply.status < 300 and json.loads(body).get("method") == "tools/call"
        kept = [pair for pair in reply.raw_headers if pair[0].decode("latin-1").lower() not in _NOT_PASSED_ON]
        return httpx2.Response(
            reply.status, headers=kept, stream=_Body(reply, _without_lone_surrogates(self._chunks(request, reply)))
        )

    async def _chunks(self, request: httpx2.Request, reply: aiohttp.ClientResponse) -> AsyncIterator[bytes]:
        try:
            with self._session.explaining(self._endpoint):
                while chunk := await reply.content.read(64 * limits.KIB):
                    self._bytes_left -= len(chunk)
                    if self._bytes_left < 0:
                        self.failure = self._too_large()
                        raise self.failure
                    yield chunk
        except ActionError as error:
            raise self._fail(request, error) from None

    def _too_large(self) -> ActionError:
        problem = f"answered with over the limit of {limits.describe_size(_CALL_BYTES)}; ask the tool for less"
        return self._endpoint.error(problem, reason="InvalidOutput", work_done=self.is_call_accepted)

    def _fail(self, request: httpx2.Request, failure: ActionError) -> httpx2.TransportError:
        # The library's GET and DELETE are optional, and do not decide the call.
        if request.method == "POST":
            self.failure = failure
        return httpx2.TransportError("the request failed")


async def _without_lone_surrogates(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """The library's parser refuses them, and a server that cuts text short often leaves one."""

    def mended(text: bytes) -> bytes:
        return _ESCAPE.sub(lambda found: rb"\ufffd" if found[1] else found[0], text)

    held = bytearray()
    async for chunk in chunks:
        # Whole lines, since a chunk may end inside an escape.
        if end := max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1:
            yield mended(bytes(held) + chunk[:end])
            held.clear()
        held += chunk[end:]
    yield mended(bytes(held))


class _Body(httpx2.AsyncByteStream):
    def __init__(self, reply: aiohttp.ClientResponse, chunks: AsyncIterator[bytes]) -> None:
        self._reply, self._chunks = reply, chunks

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._chunks

    async def aclose(self) -> None:
        self._reply.release()
