import asyncio
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from stepwell.runtime.executors.claims import TryAgainError
from stepwell.server import forwarding

CALL = SimpleNamespace(method="POST", rel_url="/claim", headers={"Authorization": "Bearer token"})


async def test_a_leader_that_does_not_answer_is_given_only_the_time_that_the_call_asks_for(monkeypatch):
    monkeypatch.setattr(forwarding, "_ANSWER_SECONDS", 0.05)
    thaw = asyncio.Event()

    async def answer(_):
        await thaw.wait()
        return web.Response(status=204)

    async with RawTestServer(answer) as leader, aiohttp.ClientSession() as session:

        async def find(_):
            return f"{leader.host}:{leader.port}"

        forward = forwarding.Forwarder(session, find, None)
        patient = asyncio.create_task(forward(CALL, 0, b"{}", 60))
        with pytest.raises(TryAgainError, match="does not answer"):
            await forward(CALL, 0, b"{}", 0)
        thaw.set()
        assert (await patient).status == 204
