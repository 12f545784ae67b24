"""The list of runs, against a server that says what an API server says when things go wrong."""

import asyncio
import json
from contextlib import closing

import pytest
from aiohttp import web
from kubernetes.aio.client import Configuration

from stepwell.api.selectors import BadSelectorError, parse_selector
from stepwell.client import ForbiddenError
from stepwell.client.cluster import Cluster
from stepwell.kube.client import Client
from stepwell.ui.index import Indexes


def listing(names, more=""):
    runs = [
        {
            "metadata": {
                "namespace": "a",
                "name": name,
                "uid": name,
                "creationTimestamp": f"2030-01-0{name}T00:00:00Z",
            },
            "spec": {"workflow": "w"},
        }
        for name in names
    ]
    return web.json_response({"items": runs, "metadata": {"resourceVersion": "1", "continue": more}})


async def test_it_lists_again_after_a_gap_keeps_its_rows_in_an_outage_and_hides_them_when_forbidden():
    calls = asyncio.Queue()

    async def handle(_):
        calls.put_nowait(answer := asyncio.Future())
        return await answer

    async def reply(*responses):
        """Returns once the next call has come, and so the last response has been taken in."""
        for response in responses:
            (await calls.get()).set_result(response)
        calls.put_nowait(await calls.get())
        return await index.page(lambda _: True, "", 0, 2)

    runner = web.ServerRunner(web.Server(handle), shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    connection = Client(Configuration(host=f"http://127.0.0.1:{runner.addresses[0][1]}"), lambda *_: None)
    with closing(Indexes(Cluster(connection))) as indexes:
        index = indexes.of("a")
        page = await reply(listing("13", more="next"), listing("2"))
        assert ([run["name"] for run in page["items"]], page["total"]) == (["3", "2"], 3)
        page = await reply(
            web.Response(text=json.dumps({"type": "ERROR", "object": {"code": 410}}) + "\n"), listing("1")
        )
        assert (page["total"], page["stale"]) == (1, None)
        page = await reply(web.json_response({"message": "etcd is away"}, status=500))
        assert page["total"] == 1
        assert "etcd is away" in page["stale"]
        with pytest.raises(ForbiddenError):
            await reply(web.json_response({"message": "no"}, status=403))
    await connection.api.close()
    await runner.cleanup()


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("", True),
        ("a=1, b", False),
        ("a==1,!b", True),
        ("a!=1", False),
        ("b!=1", True),
        ("a in (1, 2),a", True),
        ("a notin (1)", False),
        ("a>0,a<2", True),
        ("a>1", False),
        ("b<1", False),
    ],
)
def test_label_selectors(text, matches):
    assert parse_selector(text).matches({"a": "1"}) is matches


def test_a_bad_selector_is_named():
    with pytest.raises(BadSelectorError, match="'a: 1' is not part of a selector"):
        parse_selector("a: 1")
