"""Status stays small, and the mirror misses nothing, however big the run or long the outage."""

import asyncio
import random

import pytest

from stepwell import Stop, Update
from stepwell.actions.base import Action
from stepwell.api.limits import KIB
from stepwell.api.names import BLOB, RUN
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.state.run import fold
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import ConflictError
from tests.support.programs import programs_of
from tests.support.runtime import NAMESPACE, chain, work

pytestmark = pytest.mark.looptime


class ListMirror:
    def __init__(self):
        self.feeds, self.facts, self.deleted = {}, [], []

    def offer(self, feed):
        self.feeds[feed.run.uid] = feed

    def mark_deleted(self, uid):
        self.deleted.append(uid)

    async def catch_up(self):
        for feed in self.feeds.values():
            feed.cached = None
            while len(self.facts) < feed.seq:
                self.facts += (await feed.read(len(self.facts))).facts
            feed.confirm(len(self.facts))


def noise(size):
    return random.Random(size).randbytes(size // 2).hex()


async def test_big_outputs_move_to_blobs_and_read_back_after_a_crash(world):
    steps = [
        work("big", give=noise(900 * KIB)),
        work("copy", after=["big"], give="{{ steps.big.output }}"),
        {"name": "nap", "after": ["copy"], "sleep": "1m"},
    ]
    await world.apply(steps, output={"same": "{{ steps.big.output == steps.copy.output }}"})
    await world.submit()
    await asyncio.sleep(30)
    await world.restart()
    status = await world.finished()
    assert status["output"] == {"same": True}
    assert status["steps"]["big"]["outputOmitted"]
    assert world.store.largest_status < 16 * KIB
    await world.store.delete(RUN, NAMESPACE, "run")
    assert await world.blobs("state") == []


async def test_a_long_run_has_the_same_state_in_pages_as_in_its_facts(world):
    status = await world.run(chain(400, give=noise(200)))
    assert status["progress"] == "400/400"
    assert world.store.largest_status < 32 * KIB
    stored, folded = await world.state(), fold(world.facts)
    assert stored == folded
    assert list(stored.steps) == list(folded.steps)


async def test_pages_that_retries_supersede_are_deleted(world):
    await world.run([work("flaky", fail=20, pad=noise(64 * KIB), retry={"maxAttempts": 21})])
    assert len(await world.blobs("state")) <= 2
    assert await world.state() == fold(world.facts)


async def test_a_backlog_spills_and_reaches_the_mirror_whole_after_a_restart(world):
    await world.restart(mirror=ListMirror())
    await world.run(chain(150, give=noise(2 * KIB)))
    assert world.store.largest_status < 64 * KIB
    mirror = ListMirror()
    await world.restart(mirror=mirror)
    await mirror.catch_up()
    assert mirror.facts == world.facts


async def test_facts_that_the_mirror_has_confirmed_leave_the_run(world):
    mirror = ListMirror()
    await world.restart(mirror=mirror)
    await world.apply([*chain(3, give=noise(64 * KIB)), {"name": "nap", "after": ["s2"], "sleep": "1m"}])
    await world.submit()
    await asyncio.sleep(30)
    await mirror.catch_up()
    with_backlog = len(await world.blobs("state"))
    await world.finished()
    assert len(await world.blobs("state")) < with_backlog
    (feed,) = mirror.feeds.values()
    assert (await feed.read(0)).facts is None
    await mirror.catch_up()
    assert mirror.facts == world.facts


@pytest.mark.parametrize(
    ("retention", "fails", "seconds"),
    [
        ({}, 0, 7 * 86400),
        ({"succeeded": "1h", "failed": "2h"}, 0, 3600),
        ({"succeeded": "1h", "failed": "2h"}, 1, 7200),
    ],
)
async def test_retention_deletes_a_run_on_time_even_after_a_restart(world, retention, fails, seconds):
    await world.run([work("step", fail=fails)], retention=retention)
    await asyncio.sleep(seconds / 2)
    await world.restart()
    await asyncio.sleep(seconds / 2 - 1)
    assert await world.get(RUN, "run")
    await asyncio.sleep(2)
    assert await world.get(RUN, "run") is None


async def test_retention_waits_for_the_mirror(world):
    mirror = ListMirror()
    await world.restart(mirror=mirror)
    await world.run([work("step")], retention={"succeeded": "0s"})
    await asyncio.sleep(86400)
    assert await world.get(RUN, "run")
    await mirror.catch_up()
    await asyncio.sleep(1)
    assert await world.get(RUN, "run") is None
    assert mirror.deleted == list(mirror.feeds)


async def test_a_run_goes_on_inline_while_blobs_are_refused(world):
    await world.apply(chain(2, give=noise(40 * KIB)))
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    await world.submit()
    assert (await world.finished(within=1))["phase"] == "Succeeded"


@pytest.mark.parametrize(("spec", "seconds"), [({}, 400), ({"timeout": "10s"}, 30)])
async def test_state_that_has_no_room_fails_the_run_and_never_hangs_it(world, spec, seconds):
    world.actions["big"] = Action(Signature(), lambda context, given: asyncio.sleep(1, noise(900 * KIB)))
    await world.restart()
    await world.apply([{"name": "big", "action": "big"}, work("slow", seconds=9000, timeout="1d")], **spec)
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    await world.submit()
    status = await world.finished(within=seconds)
    assert (status["reason"], "exceeded quota" in status["message"]) == ("StateNotStored", True)
    assert world.cancelled == ["slow"]


async def test_an_update_stays_refused_when_the_backlog_is_given_up_for_room(world):
    async def main(ctx, given):
        updates = {"pay": lambda *_: True, "ship": Update(lambda paid, _: Stop(paid), lambda paid, _: paid)}
        await ctx.receive(False, updates=updates)

    world.programs = programs_of(main)
    await world.restart(mirror=ListMirror())
    await world.apply(None, program="main")
    await world.submit()
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    await world.send("early", "ship", update=True)
    await world.send("large", "pay", noise(120 * KIB), update=True)
    await asyncio.sleep(200)
    assert await world.verdict("large") == "Pending"
    await asyncio.sleep(200)
    assert [await world.verdict(title) for title in ("early", "large")] == ["InvalidUpdate", "Delivered"]


async def test_a_page_that_went_after_its_run_was_read_is_a_conflict_and_no_damage(world):
    await world.run([work("big", give="x" * 20 * KIB)])
    run = await world.get(RUN, "run")
    await world.store.delete(BLOB, NAMESPACE, (await world.blobs("state"))[0])
    with pytest.raises(UnreadableError, match="is missing"):
        await Ledger.load(world.store, run)
    await world.store.delete(RUN, NAMESPACE, "run")
    with pytest.raises(ConflictError):
        await Ledger.load(world.store, run)
