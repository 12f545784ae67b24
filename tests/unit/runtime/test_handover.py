"""A new leader takes over at once, while the old one lets its actions end."""

import asyncio

import pytest

from tests.support.runtime import chain, clock, work

pytestmark = pytest.mark.looptime


async def hand_over(world, grace):
    times = [clock()]
    await world.stop(grace, lambda: (times.append(clock()), world.start()))
    return times[1] - times[0]


async def test_an_action_that_ends_within_the_grace_is_not_repeated_and_delays_nobody(world):
    await world.apply(chain(3, seconds=6))
    await world.submit()
    await asyncio.sleep(1)
    assert await hand_over(world, grace=10) < 100
    status = await world.finished()
    assert (status["phase"], status["duration"], world.steps_called) == ("Succeeded", "18s", ["s0", "s1", "s2"])


async def test_an_action_that_outlasts_the_grace_is_repeated_only_after_it_was_stopped(world):
    await world.apply([work("slow", seconds=60)])
    await world.submit()
    await asyncio.sleep(1)
    await hand_over(world, grace=10)
    assert (world.steps_called, world.cancelled) == (["slow"], ["slow"])
    assert (await world.finished())["phase"] == "Succeeded"
    assert [fact.after_crash for fact in world.facts if fact.type == "AttemptReentered"] == [False]


async def test_a_job_is_left_to_the_new_leader(world):
    await world.apply([{"name": "crunch", "job": {"image": "i"}, "with": {"seconds": 5}}, work("slow", seconds=8)])
    await world.submit()
    await asyncio.sleep(1)
    await hand_over(world, grace=10)
    assert (await world.finished())["duration"] == "8s"
    assert world.jobs.released == [("run", "crunch", 1)]
