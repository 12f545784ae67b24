"""A leader that is going can still write what it knew earlier. The one that has the work puts that right."""

import asyncio

import pytest

from stepwell.api.names import RUN, Ref
from stepwell.engine.rules.decision import Decision
from stepwell.engine.state import facts
from stepwell.runtime.storage.ledger import Ledger
from tests.support.runtime import clock, work
from tests.unit.runtime.test_external import QUEUE, begin, restart

pytestmark = pytest.mark.looptime
JOB = {"name": "step", "job": {"image": "i"}, "with": {"seconds": 9000}, "timeout": "1m"}


async def start(world, step):
    await world.apply([step])
    await world.submit()


async def write_late(world, fact):
    await asyncio.sleep(1)
    run = await world.get(RUN, "run")
    ledger = await Ledger.load(world.store, run)
    (late := Decision(ledger.state.fork(), clock())).record(fact)
    ledger = await ledger.extended(world.store, Ref.of(run), late.state, late.facts, 0)
    await world.store.write_status(RUN, run, run["status"] | {"state": ledger.text})
    await asyncio.sleep(1)


@pytest.mark.parametrize("step", [work("step", seconds=9000, timeout="1m"), JOB])
async def test_an_attempt_that_was_queued_while_it_ran_still_times_out(world, step):
    await start(world, step)
    await write_late(world, facts.AttemptQueued(step="step", message="waiting"))
    assert not (await world.state()).step("step").queued
    status = await world.finished(within=60)
    assert (status["steps"]["step"]["reason"], len(world.calls) + len(world.jobs.ends)) == ("Timeout", 1)


async def test_an_action_that_was_released_while_it_ran_still_gets_its_grace(world):
    await start(world, work("step", seconds=10))
    await write_late(world, facts.AttemptReleased(step="step", until=clock()))
    await world.stop(30)
    assert (world.cancelled, await world.phases("run")) == ([], ["Succeeded"])


async def test_a_job_that_was_erased_is_recorded_again(world):
    await start(world, JOB)
    await write_late(world, facts.AttemptProgressed(step="step"))
    assert (await world.state()).step("step").job == "job"


async def test_a_claim_that_was_erased_still_holds_after_a_restart(world):
    await (await begin(world)).claim(QUEUE, "ada", 5)
    await write_late(world, facts.AttemptProgressed(step="step", message="waiting for a worker"))
    assert await (await restart(world)).claim(QUEUE, "bob", 5) is None
