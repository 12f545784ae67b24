"""Which events of runs reach the manager, through kopf and a small API server."""

import asyncio
import contextlib
import json
from unittest import mock

from aiohttp import web
from aiohttp.test_utils import RawTestServer
from kubernetes.aio.client import Configuration

from hack.ports import LOOPBACK
from stepwell.api.names import RUN
from stepwell.kube.client import Client
from stepwell.kube.watches import Watches
from stepwell.runtime.shard import Shard
from tests.integration.kube.test_kopf_compat import REPLIES

RUNS = f"/apis/{RUN.api_version}/{RUN.plural}"


def run(state):
    return {"metadata": {"namespace": "a", "name": "r", "uid": "u", "resourceVersion": "1"}, "status": {"state": state}}


@contextlib.asynccontextmanager
async def watching(written_before=()):
    """Gives the own writes, a function that sends an event, and the states that the manager is shown."""
    connected, seen = asyncio.Event(), asyncio.Queue()
    stream, manager = web.StreamResponse(), mock.Mock()
    manager.signals.load = mock.AsyncMock()
    manager.on_run = lambda run, deleted, _: seen.put_nowait((run["status"]["state"], deleted))

    async def reply(request):
        if "watch" not in request.query:
            return web.json_response({"items": []} if request.path == RUNS else REPLIES.get(request.path, {}))
        await stream.prepare(request)
        connected.set()
        return await asyncio.Future()

    async def send(kind, state):
        await stream.write(json.dumps({"type": kind, "object": run(state)}).encode() + b"\n")

    async with RawTestServer(reply, host=LOOPBACK) as server:
        client = Client(Configuration(host=f"http://{LOOPBACK}:{server.port}"), lambda *_: None)
        for state in written_before:
            client.own_writes.expect(run(state), {"state": state})
        async with client.api:
            running = asyncio.create_task(Watches(client, [], manager, None, None, Shard()).run(lambda: None))
            try:
                await connected.wait()
                await send("ADDED", "first")
                assert await seen.get() == ("first", False)
                yield client.own_writes, send, seen
            finally:
                running.cancel()
                await asyncio.wait([running])


async def test_an_own_write_is_dropped_but_a_deletion_with_its_state_is_not():
    async with watching() as (own_writes, send, seen):
        own_writes.expect(run("a"), {"state": "a"})
        for event in (("DELETED", "a"), ("MODIFIED", "a"), ("MODIFIED", "b")):
            await send(*event)
        assert [await seen.get(), await seen.get()] == [("a", True), ("b", False)]


async def test_a_write_from_before_the_watch_hides_nothing():
    async with watching(written_before=["a"]) as (_, send, seen):
        await send("MODIFIED", "a")
        await send("MODIFIED", "b")
        assert await seen.get() == ("a", False)
