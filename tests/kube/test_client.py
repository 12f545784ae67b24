import socket

import aiohttp
import pytest
from kubernetes.aio.client import Configuration

from hack.ports import LOOPBACK
from stepwell.kube import client
from stepwell.runtime.ports import StoreError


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
