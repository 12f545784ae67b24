"""Servers on loopback for the `http` action, and short ways to call them."""

import asyncio
import re
from contextlib import AsyncExitStack, closing, suppress
from urllib.parse import urlsplit

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from stepwell.actions.base import ActionError


async def echo(request):
    if "redirect" in request.query:
        return web.Response(status=int(request.query["redirect"]), headers={"Location": request.query["to"]})
    seen = {
        "method": request.method,
        "target": request.raw_path,
        "headers": {name.lower(): ",".join(request.headers.getall(name)) for name in request.headers},
        "body": await request.text(),
        "peer": request.transport.get_extra_info("peername")[1],
        "client": (request.transport.get_extra_info("peercert") or {}).get("subject"),
    }
    return web.json_response(seen, headers={"Set-Cookie": "session=1"})


@pytest.fixture
async def serve():
    async with AsyncExitStack() as stack:

        async def start(handler=None, tls=None, **response):
            async def fixed(request):
                return web.Response(**response)

            server = RawTestServer(handler or fixed, host="127.0.0.1")
            await server.start_server(ssl=tls)
            stack.push_async_callback(server.close)
            return f"{server.scheme}://127.0.0.1:{server.port}"

        yield start


@pytest.fixture
def sent(act):
    async def call(url, **given):
        return (await act("http", url=url, **given))["json"]

    return call


@pytest.fixture
def failure(act):
    async def call(url, **given):
        with pytest.raises(ActionError) as caught:
            await act("http", url=url, **given)
        return caught.value

    return call


class TokenServer:
    """An OAuth2 token endpoint. Serve `answer`, and set `url`."""

    def __init__(self):
        self.url, self.asked, self.expires_in, self.takes_basic = None, [], 3600, True

    async def answer(self, request):
        self.asked.append((login := request.headers.get("Authorization"), dict(await request.post())))
        if login and not self.takes_basic:
            return web.json_response({"error": "invalid_client"}, status=401)
        return web.json_response({"access_token": f"access-token-{len(self.asked)}", "expires_in": self.expires_in})

    def auth(self, **fields):
        secret = {"name": "api", "key": "token"}
        return {"oauth2": {"tokenUrl": self.url, "clientId": "shop", "clientSecret": secret, **fields}}


class ForwardProxy:
    """An HTTP proxy with CONNECT, for which every name stands for 127.0.0.1. Use it with `async with`."""

    def __init__(self, tls=None):
        self._tls, self.heads, self.refusal = tls, [], None

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        with closing(writer), suppress(OSError):
            head = await reader.readuntil(b"\r\n\r\n")
            self.heads.append(head.decode())
            method, target, _ = head.decode().split(" ", 2)
            if self.refusal:
                writer.write(b"HTTP/1.1 %d No\r\nConnection: close\r\n\r\n%s" % (self.refusal, head))
                return
            port = urlsplit(f"//{target}" if method == "CONNECT" else target).port
            answers, requests = await asyncio.open_connection("127.0.0.1", port)
            if method == "CONNECT":
                writer.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            else:
                requests.write(re.sub(rb"Proxy-Authorization: .*\n", b"", head)[:-2] + b"Connection: close\r\n\r\n")
            await asyncio.gather(_copy(reader, requests), _copy(answers, writer))


async def _copy(reader, writer):
    with closing(writer):
        while data := await reader.read(65536):
            writer.write(data)
