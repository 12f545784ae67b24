"""Actions that ask to be called again, or to wait for a signal."""

import asyncio

import pytest

from stepwell.api.names import REQUEUE_ANNOTATION, RUN
from stepwell.engine.state.reports import Deferral, Success
from tests.support.runtime import work

pytestmark = pytest.mark.looptime


async def test_a_deferral_of_zero_gets_another_look_at_once(world):
    looks = []

    async def look(attempt, show):
        looks.append((attempt.number, attempt.deferrals))
        return Deferral(0) if len(looks) < 3 else Success()

    world.jobs.run = look
    status = await world.run([{"name": "a", "job": {"image": "i"}}])
    assert (status["phase"], looks) == ("Succeeded", [(1, 0), (1, 1), (1, 2)])


async def test_a_deferral_keeps_its_time_across_crashes_and_spends_no_budget(world):
    await world.apply([work("a", defer=["1h"])])
    await world.submit()
    for _ in range(5):
        await asyncio.sleep(60)
        await world.restart()
    assert ((await world.finished())["duration"], len(world.calls)) == ("1h", 2)


async def test_a_requeue_ends_a_deferral(world):
    await world.apply([work("a", defer=["1h"])])
    await world.submit()
    await asyncio.sleep(60)
    run = await world.get(RUN, "run")
    await world.store.replace(RUN, run | {"metadata": run["metadata"] | {"annotations": {REQUEUE_ANNOTATION: "1"}}})
    assert (await world.finished())["duration"] == "1m"


async def test_an_action_that_waits_for_a_signal_is_not_called_again_after_a_crash(world):
    await world.apply([work("a", awaits="parcel")])
    await world.submit()
    await asyncio.sleep(3600)
    await world.restart()
    await world.send("s", "parcel", "arrived")
    assert ((await world.finished())["steps"]["a"]["output"], len(world.calls)) == ("arrived", 1)
