"""Following one object, through watches that end early."""

import json
from types import SimpleNamespace

from stepwell.api.names import RUN, Ref
from stepwell.client.cluster import Cluster


def run(version):
    return {"metadata": {"namespace": "shop", "name": "a", "uid": "1", "resourceVersion": version}}


def event(kind, version):
    return json.dumps({"type": kind, "object": run(version)}).encode() + b"\n"


async def test_each_version_comes_once_though_a_watch_ends_within_an_event():
    listings = iter("12")
    watches = {"1": event("MODIFIED", "2") + event("MODIFIED", "3")[:20], "2": event("MODIFIED", "3")}
    watches["2"] += event("DELETED", "4")

    async def call(*_, query):
        version = next(listings)
        return {"items": [run(version)], "metadata": {"resourceVersion": version}}

    async def stream(_, query):
        assert (query["watch"], query["fieldSelector"]) == ("1", "metadata.name=a")
        for byte in watches[query["resourceVersion"]]:
            yield bytes([byte])

    cluster = Cluster(SimpleNamespace(call=call, stream=stream))
    assert [each async for each in cluster.versions(RUN, Ref("shop", "a", "1"))] == [run("1"), run("2"), run("3")]
