import asyncio
import os

import pytest

from stepwell import Reply, Stop, Update
from stepwell.api.names import SIGNAL
from stepwell.runtime.store import StoreError
from tests.support.programs import programs_of

pytestmark = pytest.mark.looptime


async def begin(world, function, **spec):
    world.programs = programs_of(function)
    await world.restart()
    await world.apply(None, program="main", **spec)
    await world.submit()
    await asyncio.sleep(1)


async def counter(ctx, given):
    async def add(total, amount):
        await ctx.action("work", {"seconds": 1})
        return Reply(total + amount, total + amount)

    updates = {"add": Update(add, lambda _, amount: amount > 0), "stop": lambda total, _: Stop(total, reply=total)}
    return (await ctx.receive(0, updates=updates)).state


async def test_a_live_program_is_replayed_only_on_recovery(world):
    lives = []

    async def main(ctx, given):
        lives.append(ctx.run)
        for _ in range(600):
            await ctx.action("work", {"seconds": 1})

    await begin(world, main)
    await world.edit(suspend=True)
    await asyncio.sleep(10)
    await world.edit(suspend=False)
    await asyncio.sleep(550.3)
    assert len(lives) == 1
    await world.restart()
    assert ((await world.finished())["phase"], len(lives)) == ("Succeeded", 2)
    assert len(set(world.steps_called)) == 600 == len(world.steps_called) - 1
    assert world.store.largest_status < 32 * 1024


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("write", range(6))
async def test_updates_are_applied_and_answered_once_whichever_write_fails(world, when, write):
    await begin(world, counter)
    for title, name, amount in (("a", "add", 1), ("b", "add", -1), ("c", "add", 2), ("d", "stop", None)):
        await world.send(title, name, amount, update=True)
    await asyncio.sleep(write * 0.42)
    getattr(world.store, when).append(StoreError("no reply"))
    assert (await world.finished())["output"] == {"result": 3}
    await asyncio.sleep(1)
    answers = [await world.status(title, SIGNAL) for title in "abcd"]
    assert [each.get("reply", each.get("reason")) for each in answers] == [1, "InvalidUpdate", 3, 3]
    assert len(world.calls) == 2


async def test_a_refusal_is_stored_before_it_is_told(world):
    lenient = False

    async def main(ctx, given):
        await ctx.receive(0, updates={"add": Update(lambda state, _: Stop(state), lambda *_: lenient)})

    await begin(world, main)
    world.store.failing_kind, world.store.before = SIGNAL, [StoreError("down")] * 3
    await world.send("a", "add", update=True)
    await asyncio.sleep(0.05)
    lenient = True
    await world.restart()
    await asyncio.sleep(60)
    assert (await world.verdict("a"), await world.phases("run")) == ("InvalidUpdate", ["Waiting"])


async def test_large_values_are_paged_and_old_histories_do_not_pile_up(world):
    async def main(ctx, given):
        def noise():
            return os.urandom(20_000).hex()

        state = await ctx.side_effect(noise)
        ctx.publish_state(state)
        await ctx.receive(0, updates={"next": lambda *_: Stop(0, reply=[given.get("last"), state])})
        ctx.continue_as_new({"last": state})

    await begin(world, main)
    shown = [None]
    for number in range(20):
        shown.append((await world.status())["published"])
        await world.send(f"u{number}", "next", update=True)
        await asyncio.sleep(0.008)
        await world.restart()
        await asyncio.sleep(1)
        assert (await world.status(f"u{number}", SIGNAL))["reply"] == shown[-2:]
    assert list((await world.state()).steps) == ["side-effect.41", "receive.42"]
    before = len(await world.blobs("state"))
    for number in range(20, 40):
        await world.send(f"u{number}", "next", update=True)
        await asyncio.sleep(1)
    assert len(await world.blobs("state")) <= before + 2


async def test_a_queued_run_has_no_side_effect(world):
    effects = []

    async def main(ctx, given):
        await ctx.side_effect(lambda: effects.append(ctx.run))
        await ctx.sleep("1m")

    await begin(world, main, concurrency={})
    await world.submit("second")
    await asyncio.sleep(30)
    assert effects == ["run"]
    await world.finished("second")
    assert effects == ["run", "second"]


async def test_a_dropped_program_does_nothing_more(world):
    async def main(ctx, given):
        try:
            await ctx.sleep("1m")
        finally:
            await ctx.action("work")

    await begin(world, main)
    await world.restart()
    await world.finished()
    assert world.steps_called == ["work.2"]
