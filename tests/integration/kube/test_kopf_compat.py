import asyncio
import re
import sys
from unittest import mock

import kopf
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from kubernetes.aio.client import Configuration

from hack.files import CHECKOUT
from hack.ports import LOOPBACK
from stepwell.api.names import GROUP, RUN
from stepwell.kube.client import Client
from stepwell.kube.kopf_compat import KopfRunner, selector

VERSION = {"version": selector(RUN)[1]}
RESOURCE = {"name": RUN.plural, "singularName": "", "kind": RUN.name, "namespaced": True, "verbs": ["list", "watch"]}
RUNS = [{"metadata": {"namespace": "a", "name": f"r{n}", "uid": f"u{n}", "resourceVersion": "1"}} for n in range(200)]
REPLIES = {
    "/api": {"versions": ["v1"]},
    "/api/v1": {"resources": [RESOURCE | {"name": "namespaces", "kind": "Namespace", "namespaced": False}]},
    "/apis": {"groups": [{"name": GROUP, "preferredVersion": VERSION, "versions": [VERSION]}]},
    f"/apis/{RUN.api_version}": {"resources": [RESOURCE]},
    f"/apis/{RUN.api_version}/{RUN.plural}": {"metadata": {"resourceVersion": "1"}, "items": RUNS},
}


async def reply(request):
    if "watch" in request.query:
        return web.Response()
    return web.json_response(REPLIES.get(request.path, {}))


def test_only_one_file_uses_the_private_code_of_kopf():
    private = re.compile(r"\bkopf\._|from kopf import .*\b_")
    users = [file.name for file in (CHECKOUT / "operator").rglob("*.py") if private.search(file.read_text())]
    assert users == ["kopf_compat.py"]


async def test_a_stop_in_the_middle_of_a_list_leaves_no_watch_half_closed():
    begun, hooks = [], sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(lambda generator: (begun.append(generator), hooks.firstiter(generator)), hooks.finalizer)
    (application := web.Application()).router.add_get("/{path:.*}", reply)
    async with TestServer(application, host=LOOPBACK) as server:
        client = Client(Configuration(host=f"http://{LOOPBACK}:{server.port}"), lambda *_: None)
        runner, seen = KopfRunner(client, registry := kopf.OperatorRegistry()), asyncio.Event()

        @kopf.on.event(*selector(RUN), registry=registry)
        async def see(**_):
            seen.set()

        async with client.api:
            running = asyncio.create_task(runner.run([], lambda: None))
            await asyncio.wait([running, asyncio.create_task(seen.wait())], return_when=asyncio.FIRST_COMPLETED)
            running.cancel()
            await asyncio.wait([running])
    assert running.cancelled(), running.exception()
    # The two fail if the event loop closes the inner one first.
    left = {each.__name__: each.ag_frame for each in begun if each.__name__ in ("infinite_watch", "streaming_block")}
    assert left == {"infinite_watch": None, "streaming_block": None}


@pytest.mark.usefixtures("user_without_name")
async def test_handlers_see_only_the_listed_objects_that_were_not_intercepted():
    (application := web.Application()).router.add_get("/{path:.*}", reply)
    async with TestServer(application, host=LOOPBACK) as server:
        client = Client(Configuration(host=f"http://{LOOPBACK}:{server.port}"), lambda *_: None)
        registry, seen = kopf.OperatorRegistry(), asyncio.Queue()
        interceptors = {RUN: lambda event: event["object"]["metadata"]["name"] != "r199"}
        runner = KopfRunner(client, registry, interceptors=interceptors)

        @kopf.on.event(*selector(RUN), registry=registry)
        async def see(name, **_):
            seen.put_nowait(name)

        async with client.api:
            running = asyncio.create_task(runner.run([], lambda: None))
            running.add_done_callback(seen.put_nowait)
            first = await seen.get()
            running.cancel()
            await asyncio.wait([running])
    assert first == "r199"


async def test_it_stops_even_if_a_watch_loses_the_cancel():
    is_watching, lost = asyncio.Event(), []

    async def watch_on(**_):
        is_watching.set()
        try:
            await asyncio.Future()
        except asyncio.CancelledError as cancel:
            lost.append(cancel)
        yield await asyncio.Future()

    (application := web.Application()).router.add_get("/{path:.*}", reply)
    async with TestServer(application, host=LOOPBACK) as server:
        client = Client(Configuration(host=f"http://{LOOPBACK}:{server.port}"), lambda *_: None)
        runner = KopfRunner(client, registry := kopf.OperatorRegistry())
        kopf.on.event(*selector(RUN), registry=registry)(lambda **_: None)
        with mock.patch("stepwell.kube.kopf_compat._infinite_watch", watch_on):
            async with client.api:
                running = asyncio.create_task(runner.run([], lambda: None))
                await is_watching.wait()
                running.cancel()
                await asyncio.wait([running])
    assert (running.cancelled(), len(lost)) == (True, 1)
