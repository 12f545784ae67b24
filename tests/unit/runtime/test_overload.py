"""A run that waits long for its turn to be decided loses no time of its attempts by that."""

import asyncio

import pytest

from stepwell.api.names import SIGNAL
from tests.support.runtime import InlineRunner, chain, work

pytestmark = pytest.mark.looptime


@pytest.fixture(autouse=True)
def _backlog(monkeypatch):
    async def run(_, namespace, definition, work, refresh=lambda: None, **named):
        await asyncio.sleep(600)
        refresh()
        return work()

    monkeypatch.setattr(InlineRunner, "run", run)


async def test_an_attempts_time_counts_from_the_decision_that_starts_it(world):
    assert (await world.run(chain(3, timeout="1m", seconds=30)))["phase"] == "Succeeded"
    assert world.steps_called == ["s0", "s1", "s2"]


async def test_a_result_that_came_in_time_during_the_wait_counts(world):
    status = await world.run([work("first", seconds=1), work("second", seconds=30, timeout="1m")])
    assert status["phase"] == "Succeeded"


async def test_a_late_event_during_the_wait_does_not_bring_back_a_signal_that_another_operator_took(world):
    wait = {"signal": {"name": "go"}}
    await world.apply([{"name": "a", **wait}, work("b", after=["a"]), {"name": "c", "after": ["b"], **wait}])
    await world.submit()
    late = await world.send("once", "go")
    await asyncio.sleep(6000)
    await world.restart()
    await asyncio.sleep(6000)
    await world.edit(note="wakes the run")
    await asyncio.sleep(300)
    world.manager.observe(SIGNAL, late, False)
    await asyncio.sleep(6000)
    assert await world.phases("run") == ["Waiting"]
    await world.send("second", "go")
    assert (await world.finished())["phase"] == "Succeeded"
