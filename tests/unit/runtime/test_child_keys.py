"""A child that needs a concurrency key which one of its ancestors holds."""

import asyncio

import pytest

from stepwell.api.names import RUN
from tests.support.programs import programs_of
from tests.support.runtime import work

pytestmark = pytest.mark.looptime
KEY = {"key": "prod", "scope": "Namespace"}
STEP_KEY = {"key": "db"}


def call(workflow="kid", wait=True, **fields):
    return {"name": "call", "workflow": {"name": workflow, "wait": wait}, **fields}


async def ending(world, name="run"):
    status = await world.finished(name, within=100)
    return status["phase"], status.get("message", "")


@pytest.mark.parametrize("policy", ["Queue", "Replace"])
@pytest.mark.parametrize("through", ["step", "grandchild", "finally", "program"])
async def test_it_fails_and_frees_the_key(world, policy, through):
    async def main(ctx, _):
        await ctx.workflow("kid", {})

    world.programs = programs_of(main)
    await world.restart()
    key = KEY | {"policy": policy}
    await world.apply([work("a")], name="kid", concurrency=key)
    await world.apply([call()], name="middle")
    spec = {
        "step": {"steps": [call()]},
        "grandchild": {"steps": [call("middle")]},
        "finally": {"steps": [work("b")], "finally": [call()]},
        "program": {"program": "main"},
    }
    await world.apply(concurrency=key, **{"steps": None} | spec[through])
    await world.submit()
    phase, message = await ending(world)
    assert phase == "Failed"
    assert "(ConcurrencyDeadlock): the concurrency key 'prod' is held by run 'run', which waits for this" in message
    await world.submit("later", workflow="kid")
    assert await ending(world, "later") == ("Succeeded", "")


async def test_a_step_fails_and_no_retry_starts_it_without_the_permit(world):
    await world.apply([work("a", concurrency=STEP_KEY, retry={"maxAttempts": 3, "when": "true"})], name="kid")
    await world.apply([call(concurrency=STEP_KEY)])
    await world.submit()
    phase, message = await ending(world)
    assert (phase, world.calls) == ("Failed", [])
    assert "(ConcurrencyDeadlock): the concurrency key 'db' is held by step 'call' of run 'run'" in message


async def test_it_waits_for_a_step_of_its_parent_that_does_not_wait_for_it(world):
    await world.apply([work("a", concurrency=STEP_KEY)], name="kid")
    await world.apply([work("other", seconds=30, concurrency=STEP_KEY), call()])
    await world.submit()
    assert (await ending(world), world.steps_called) == (("Succeeded", ""), ["other", "a"])


@pytest.mark.parametrize("child", ["kid", "middle"])
async def test_a_child_that_nobody_waits_for_queues(world, child):
    await world.apply([work("a")], name="kid", concurrency=KEY)
    await world.apply([call()], name="middle")
    await world.apply([call(child, wait=False), work("slow", seconds=30)], concurrency=KEY)
    await world.submit()
    await asyncio.sleep(60)
    assert {run["status"]["phase"] async for run in world.store.scan(RUN)} == {"Succeeded"}


@pytest.mark.parametrize(("parents", "phases"), [("a", ["Succeeded"]), ("ab", ["Failed", "Succeeded"])])
async def test_with_several_permits_only_the_child_that_would_block_the_last_one_fails(world, parents, phases):
    await world.apply([work("a")], name="kid", concurrency=KEY | {"limit": 2})
    await world.apply([work("first", seconds=5), call(after=["first"])], concurrency=KEY | {"limit": 2})
    for name in parents:
        await world.submit(name)
    assert sorted([(await ending(world, name))[0] for name in parents]) == phases


async def test_it_fails_behind_a_run_with_a_lower_limit(world):
    await world.apply([work("a")], name="kid", concurrency=KEY | {"limit": 2})
    await world.apply([work("a")], name="alone", concurrency=KEY)
    await world.apply([work("first", seconds=5), call(after=["first"])], concurrency=KEY | {"limit": 2})
    await world.submit()
    await world.submit("alone", workflow="alone")
    assert [(await ending(world, name))[0] for name in ("run", "alone")] == ["Failed", "Succeeded"]
