"""A backfill's runs under each concurrency policy."""

import asyncio

import pytest

from stepwell.api.durations import parse_time
from stepwell.api.names import RUN, WORKFLOW
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.triggers import run_for
from tests.support.engine import CATALOG
from tests.support.runtime import work

pytestmark = pytest.mark.looptime
MINUTE = [work("a", seconds=60)]
TRIGGERS = [{"name": "nightly", "schedule": "0 3 * * *", "suspend": True}]


async def define(world, policy):
    await world.apply(MINUTE, concurrency={"policy": policy}, triggers=TRIGGERS, input={"n": {"default": 1}})


async def run_of(world, time):
    workflow = await world.get(WORKFLOW, "main")
    run = run_for(workflow, compile_workflow(workflow["spec"], CATALOG).plan.triggers["nightly"], parse_time(time))
    run["spec"]["backfill"] = True
    return run


async def backfill(world, days):
    runs = [await world.store.create(RUN, await run_of(world, f"2029-03-0{day}T03:00:00Z")) for day in days]
    await asyncio.sleep(1)
    return [run["metadata"]["name"] for run in runs]


async def endings(world, *names):
    return [(await world.finished(name, within=3600))["phase"] for name in names]


@pytest.mark.parametrize("policy", ["Queue", "Skip", "Replace"])
async def test_every_slot_runs_in_turn_after_the_run_that_has_the_key(world, policy):
    await define(world, policy)
    await world.submit("live")
    await asyncio.sleep(1)
    names = ["live", *await backfill(world, "123")]
    assert await world.phases(*names) == ["Running", "Pending", "Pending", "Pending"]
    assert await endings(world, *names) == ["Succeeded"] * 4
    assert [call.run for call in world.calls] == names


@pytest.mark.parametrize(
    ("policy", "expected"), [("Skip", ["Succeeded", "Skipped"]), ("Replace", ["Cancelled", "Succeeded"])]
)
async def test_other_runs_wait_for_a_backfill_and_keep_the_policy_among_themselves(world, policy, expected):
    await define(world, policy)
    names = await backfill(world, "12")
    for name in ("first", "second"):
        await world.submit(name)
        await asyncio.sleep(1)
    await world.crash()
    await world.boot()
    assert await endings(world, *names, "first", "second") == ["Succeeded", "Succeeded", *expected]


async def test_a_queued_slot_outlasts_an_edit_of_its_trigger_and_a_restart(world):
    await define(world, "Skip")
    names = await backfill(world, "12")
    await world.apply(MINUTE, concurrency={"policy": "Skip"}, triggers=[TRIGGERS[0] | {"schedule": "0 4 * * *"}])
    await world.restart()
    assert await endings(world, *names) == ["Succeeded"] * 2


@pytest.mark.parametrize(
    ("time", "name", "spec", "said"),
    [
        ("2029-03-01T03:00:00Z", "mine", {}, "its name is not"),
        ("2029-03-01T03:00:00Z", None, {"input": {"n": 2}}, "its input is not"),
        ("2029-03-01T03:00:00Z", None, {"schedule": None}, "names no trigger"),
        ("2029-03-01T03:01:00Z", None, {}, "is not a past slot"),
        ("2031-03-01T03:00:00Z", None, {}, "is not a past slot"),
    ],
)
async def test_no_other_run_may_call_itself_a_backfill(world, time, name, spec, said):
    await define(world, "Skip")
    run = await run_of(world, time)
    name = name or run["metadata"]["name"]
    await world.submit(name, **{key: value for key, value in (run["spec"] | spec).items() if value is not None})
    status = await world.finished(name)
    assert (status["reason"], said in status["message"], world.calls) == ("InvalidInput", True, [])
