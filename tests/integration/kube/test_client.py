import asyncio
import socket

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from kubernetes.aio.client import Configuration

from hack.ports import LOOPBACK
from stepwell.kube import client
from stepwell.runtime.store import StoreError


async def test_a_timeout_is_named_and_counted(monkeypatch):
    monkeypatch.setattr(client, "_TIMEOUT", aiohttp.ClientTimeout(total=0.05))
    replies = []
    with socket.create_server((LOOPBACK, 0)) as silent:
        configuration = Configuration(host=f"http://{LOOPBACK}:{silent.getsockname()[1]}")
        connected = client.Client(configuration, lambda *reply: replies.append(reply))
        async with connected.api:
            with pytest.raises(StoreError, match="did not answer GET /version: timed out"):
                await connected.call("GET", "/version")
    assert replies == [("GET", 0)]


async def test_steady_work_sheds_the_connections_that_a_burst_opened(monkeypatch):
    monkeypatch.setattr(client, "_CALLS_PER_CLOSING", 10)
    burst, used = asyncio.Barrier(5), []

    async def answer(request):
        used.append(request.transport)
        if len(used) <= burst.parties:
            await burst.wait()
        return web.json_response({})

    async with RawTestServer(answer, host=LOOPBACK) as server:
        connected = client.Client(Configuration(host=str(server.make_url(""))), lambda *_: None)
        async with connected.api:
            await asyncio.gather(*(connected.call("GET", "/") for _ in range(burst.parties)))
            for _ in range(44):
                await connected.call("GET", "/")
    assert (len(set(used[:5])), len(set(used[-9:]))) == (5, 1)
