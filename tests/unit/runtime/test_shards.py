"""Several leaders that share the runs."""

import asyncio
import itertools

import pytest

from stepwell.api.buckets import BUCKET_LABEL, BUCKETS
from stepwell.api.names import RUN, SIGNAL, WORKFLOW
from stepwell.runtime.memory_store import matches
from stepwell.runtime.services import Caps
from stepwell.runtime.shard import Shard
from tests.support.runtime import NAMESPACE, chain, work
from tests.support.shards import Fleet
from tests.unit.runtime.test_step_concurrency import peak

pytestmark = pytest.mark.looptime
KEYS = [next(key for key in map(str, itertools.count()) if Shard(n, 2).owns_key(NAMESPACE, key)) for n in (0, 1)]
WAIT = {"name": "paid", "signal": {}}
JOB = {"name": "job", "job": {"image": "busybox"}, "with": {"seconds": 60}}


class Deletions:
    """A mirror that only notes them."""

    def __init__(self):
        self.uids = []
        self.mark_deleted = self.uids.append

    def offer(self, feed):
        feed.confirm(feed.seq)


@pytest.fixture
async def fleet():
    fleet = Fleet()
    await fleet.scale(2)
    yield fleet
    await fleet.crash()
    assert not fleet.troubles


async def outcomes(fleet, names):
    return {(await fleet.finished(name, within=3600))["phase"] for name in names}


@pytest.mark.parametrize("count", [2, 3, 64])
def test_the_selectors_give_each_run_to_the_one_shard_that_owns_it(count):
    shards = [Shard(index, count) for index in range(count)]
    selectors = [(shard.selector, shard.others_selector) for shard in shards]
    for labels in ({}, *({BUCKET_LABEL: text} for text in (*BUCKETS[::17], "", "07", "256", "x"))):
        run = {"metadata": {"labels": labels}}
        owned = [shard.owns(run) for shard in shards]
        assert sum(owned) == 1
        assert [(matches(run, own), not matches(run, others)) for own, others in selectors] == [(o, o) for o in owned]
    assert sum(shard.share(100) for shard in shards) == 100


async def test_each_run_has_one_leader_whatever_their_number(fleet):
    await fleet.apply([*chain(2), WAIT | {"after": ["s1"]}])
    for name, bucket in {"a": 0, "b": 1, "c": 2, "d": None}.items():
        await fleet.put(name, bucket)
    await asyncio.sleep(1)
    assert fleet.split == [["a", "c", "d"], ["b"]]
    await fleet.scale(3)
    await asyncio.sleep(1)
    assert fleet.split == [["a", "d"], ["b"], ["c"]]
    for name in "abcd":
        await fleet.send(name, "paid", run=name)
    assert await outcomes(fleet, "abcd") == {"Succeeded"}
    await fleet.send("late", "paid", run="b")
    await fleet.send("lost", "paid", run="nobody")
    await asyncio.sleep(310)
    assert [await fleet.verdict(name) for name in ("b", "late", "lost")] == ["Delivered", "RunFinished", "RunNotFound"]
    assert len(fleet.calls) == 8


async def test_runs_gather_at_their_keys_shard_and_are_not_taken_for_deleted(fleet):
    await fleet.scale(2, mirror=(mirror := Deletions()))
    await fleet.apply([work("a", seconds=10)], concurrency={"key": KEYS[1], "limit": 2})
    for bucket, name in enumerate("abcdef"):
        await fleet.put(name, bucket)
    await asyncio.sleep(1)
    assert fleet.split == [[], list("abcdef")]
    assert await outcomes(fleet, "abcdef") == {"Succeeded"}
    assert (peak(fleet), len(fleet.calls), mirror.uids) == (2, 6, [])
    uid = (await fleet.get(RUN, "a"))["metadata"]["uid"]
    await fleet.store.delete(RUN, NAMESPACE, "a")
    await asyncio.sleep(1)
    assert (mirror.uids, await fleet.leases()) == ([uid], [])


@pytest.mark.parametrize("holders_bucket", [None, 0])
async def test_a_key_has_one_holder_and_its_signal_even_if_that_is_on_another_shard(fleet, holders_bucket):
    await fleet.apply([WAIT], concurrency={"key": KEYS[1]})
    await fleet.put("first", 0)
    await asyncio.sleep(1)
    if holders_bucket is not None:  # As one that began before there were buckets.
        await fleet.crash()
        await fleet.relabel("first", holders_bucket)
        await fleet.scale(2)
    await fleet.put("second", 0)
    await asyncio.sleep(1)
    assert (await fleet.status("second"))["reason"] == "Queued"
    for name in ("first", "second"):
        spec = {"workflow": "main", "key": KEYS[1], "name": "paid", "payload": name}
        await fleet.store.create(SIGNAL, {"metadata": {"namespace": NAMESPACE, "name": name}, "spec": spec})
        await fleet.finished(name, within=1)
        await asyncio.sleep(1)
        assert await fleet.verdict(name) == "Delivered"
    assert await fleet.leases() == []


@pytest.mark.parametrize("limit", [1, 3])
async def test_a_step_key_spans_shards_and_starves_none(fleet, limit):
    await fleet.apply([work("a", seconds=1, concurrency={"key": "db", "limit": limit})])
    names = [f"run-{number}" for number in range(20)]
    for name in names:
        await fleet.put(name, 0)
    await asyncio.sleep(0.5)
    await fleet.put("other", 1)
    await fleet.finished("other", within=3)
    assert await outcomes(fleet, names) == {"Succeeded"}
    await asyncio.sleep(1)
    assert (peak(fleet), await fleet.leases()) == (limit, [])


async def test_a_step_key_holds_while_the_number_of_shards_changes(fleet):
    await fleet.apply([JOB | {"with": {"seconds": 2}, "concurrency": {"key": "db", "limit": 2}}])
    names = [f"run-{number}" for number in range(18)]
    for bucket, name in enumerate(names):
        await fleet.put(name, bucket)
    for count in (3, 1, 2, 4, 3):
        await asyncio.sleep(2.07)
        await fleet.scale(count)
    assert await outcomes(fleet, names) == {"Succeeded"}
    assert (peak(fleet), len(fleet.jobs.ends)) == (2, 18)


async def test_a_slot_is_freed_if_its_run_goes_while_its_shard_has_no_leader(fleet):
    await fleet.apply([work("a", seconds=600, concurrency={"key": "db"})])
    for name, bucket in (("holder", 1), ("waiter", 0)):
        await fleet.put(name, bucket)
        await asyncio.sleep(1)
    await fleet.kill(1)
    await asyncio.sleep(100)
    assert len(fleet.calls) == 1
    await fleet.store.delete(RUN, NAMESPACE, "holder")
    await asyncio.sleep(31)
    assert len(fleet.calls) == 2


async def test_a_relabelled_run_keeps_its_job_and_a_deleted_one_does_not(fleet):
    await fleet.scale(2, mirror=(mirror := Deletions()))
    await fleet.apply([JOB])
    await fleet.put("moved", 0)
    await fleet.put("deleted", 1)
    await asyncio.sleep(1)
    for bucket in (1, 0, 1):
        await fleet.relabel("moved", bucket)
    await fleet.store.delete(RUN, NAMESPACE, "deleted")
    await asyncio.sleep(1)
    assert (fleet.split, fleet.jobs.released, len(mirror.uids)) == ([[], ["moved"]], [("deleted", "job", 1)], 1)
    assert (await fleet.finished("moved", within=60))["phase"] == "Succeeded"


@pytest.mark.parametrize(
    ("deed", "phases"), [(None, ["Succeeded"] * 2), ("cancel", ["Cancelled"] * 2), ("delete", ["Failed"])]
)
async def test_a_parent_follows_a_child_that_moved(fleet, deed, phases):
    await fleet.apply([work("a", seconds=10)], name="kid", concurrency={"key": KEYS[0]})
    await fleet.apply([WAIT], name="plain")
    calls = [{"name": name, "workflow": {"name": name, "wait": name == "kid"}} for name in ("kid", "plain")]
    await fleet.apply(calls)
    await fleet.put("run", 1)
    await asyncio.sleep(1)
    (moved,), (_, stayed) = fleet.split
    assert (moved[:7], stayed[:9]) == ("run-kid", "run-plain")
    if deed == "cancel":
        await fleet.edit(cancel=True)
    elif deed == "delete":
        await fleet.store.delete(RUN, NAMESPACE, moved)
    await asyncio.sleep(10)
    assert await fleet.phases(*["run", moved][: len(phases)]) == phases


async def test_a_trigger_fires_once_and_learns_of_a_success_on_another_shard(fleet):
    await fleet.apply([work("a")], concurrency={"key": KEYS[1]}, triggers=[{"name": "t", "schedule": "0 * * * *"}])
    await asyncio.sleep(2 * 3600 + 60)
    (trigger,) = (await fleet.status("main", WORKFLOW))["triggers"]
    assert (trigger["lastSuccess"][11:16], trigger["nextSlot"][11:16], len(fleet.calls)) == ("02:00", "03:00", 2)


async def test_sweeps_keep_what_another_shards_run_needs(fleet):
    await fleet.apply([WAIT])
    await fleet.put("run", 1)
    await asyncio.sleep(1)
    await fleet.store.delete(WORKFLOW, NAMESPACE, "main")

    async def sweep_for_hours():
        for _ in range(4):
            await asyncio.sleep(3600)
            listed = [len(await leader.sweep()) for leader in fleet.leaders.values()]
        return listed, len(await fleet.blobs("definition"))

    assert (await sweep_for_hours(), fleet.split) == (([1, 1], 1), [[], ["run"]])
    await fleet.store.delete(RUN, NAMESPACE, "run")
    assert await sweep_for_hours() == ([0, 0], 0)


async def test_caps_are_divided(fleet):
    await fleet.scale(2, caps=Caps(jobs=3, actions=5))
    await fleet.apply([JOB, work("a", seconds=60)])
    for bucket in range(10):
        await fleet.put(f"run-{bucket}", bucket)
    await asyncio.sleep(1)
    assert (len(fleet.jobs.ends), len(fleet.calls)) == (3, 5)


@pytest.mark.parametrize("delay", [0, 0.004, 0.008, 0.012, 0.02])
@pytest.mark.parametrize("last", [work("pay", irreversible=True), {"name": "pay", "workflow": {"name": "kid"}}])
async def test_of_two_replays_on_two_shards_only_one_does_the_irreversible_step(fleet, last, delay):
    await fleet.apply([work("pay", irreversible=True)], name="kid")
    await fleet.apply([{"name": "nap", "sleep": "1m"}, last | {"after": ["nap"]}])
    await fleet.put("run", 0)
    await asyncio.sleep(1)
    await fleet.edit(cancel=True)
    await fleet.finished()
    for index, name in enumerate("ab"):
        await fleet.put(name, index * 255, replay={"run": "run"})
        assert Shard(index, 2).owns(await fleet.get(RUN, name))
        await asyncio.sleep(delay)
    assert (await outcomes(fleet, "ab"), fleet.steps_called) == ({"Succeeded", "Failed"}, ["pay"])
