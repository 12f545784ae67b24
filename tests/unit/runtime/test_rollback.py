"""Compensation and `finally`, with real attempts to stop and an operator that crashes."""

import asyncio

import pytest

from tests.support.runtime import clock, work

pytestmark = pytest.mark.looptime
UNDO = {"action": "work", "with": {"seconds": 0.02}}


@pytest.mark.parametrize("milliseconds", range(0, 130, 4))
async def test_a_crash_at_any_moment_repeats_at_most_one_call_and_keeps_the_order(world, milliseconds):
    steps = [work("a", compensate=UNDO), work("b", after=["a"], compensate=UNDO), work("c", after=["b"], seconds=60)]
    await world.apply(steps, **{"finally": [work("last", seconds=0.02)]})
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=True)
    await asyncio.sleep(milliseconds / 1000)
    await world.restart()
    assert (await world.finished())["phase"] == "Cancelled"
    order = ["a", "b", "c", "compensate:b", "compensate:a", "last"]
    assert (world.steps_called, set(world.steps_called)) == (sorted(world.steps_called, key=order.index), set(order))
    assert len({call.idempotency_key for call in world.calls}) == 6
    assert len(world.calls) <= 7


@pytest.mark.parametrize("kind", ["action", "job"])
async def test_cleanup_waits_for_what_was_stopped_without_using_up_its_timeout(world, kind):
    job = {"name": "slow", "job": {"image": "i"}, "with": {"seconds": 600}}
    slow = job if kind == "job" else work("slow", seconds=200, unwind=20)
    world.jobs.seconds_to_stop = 20
    await world.apply([work("a", compensate=UNDO | {"timeout": "5s"}), slow])
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=True)
    cancelled_at = clock()
    await asyncio.sleep(19)
    assert "compensate:a" not in world.steps_called
    assert "stopped" in (await world.status())["steps"]["compensate:a"]["message"]
    assert (await world.finished())["phase"] == "Cancelled"
    assert (world.steps_called[-1], (clock() - cancelled_at) // 1000) == ("compensate:a", 20)


async def test_a_run_that_is_cancelled_while_pending_has_nothing_to_clean_up(world):
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=True)
    await world.apply([work("a")], **{"finally": [work("last")]})
    assert ((await world.finished())["phase"], world.calls) == ("Cancelled", [])
