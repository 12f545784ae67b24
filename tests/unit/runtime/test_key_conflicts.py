"""A 409 to a request with an idempotency key."""

import asyncio

import pytest

from stepwell.actions.base import Action, KeyConflictError
from stepwell.engine.plan.catalog import Signature

pytestmark = pytest.mark.looptime


async def charge(world, seconds, is_conflict=False, **fields):
    """The server takes `seconds` over the first request, and answers 409 to any other until then."""
    clock, calls = asyncio.get_running_loop().time, []

    async def call(context, given):
        calls.append(clock())
        if is_conflict or (len(calls) > 1 and clock() < calls[0] + seconds):
            raise KeyConflictError("HttpError", "returned 409", retryable=False, status=409)
        await asyncio.sleep(calls[0] + seconds - clock())
        return "charged"

    world.actions["charge"] = Action(Signature(), call)
    await world.restart()
    await world.apply([{"name": "charge", "action": "charge", **fields}])
    await world.submit()
    await asyncio.sleep(1)
    return calls


async def test_a_conflict_in_the_first_call_is_final(world):
    calls = await charge(world, 0, is_conflict=True, retry={"maxAttempts": 5})
    assert ((await world.finished())["phase"], len(calls)) == ("Failed", 1)


async def test_a_repeat_after_a_timeout_is_retried(world):
    calls = await charge(world, 5, timeout="1s", retry={"maxAttempts": 10})
    assert ((await world.finished())["phase"], len(calls) > 2) == ("Succeeded", True)


@pytest.mark.parametrize("is_clean", [True, False])
async def test_a_repeat_after_a_restart_waits_without_retry(world, is_clean):
    calls = await charge(world, 20)
    await (world.stop(1) if is_clean else world.crash())
    await world.restart()
    assert ((await world.finished())["phase"], len(calls) > 2) == ("Succeeded", True)


async def test_that_wait_has_an_end(world):
    calls = await charge(world, 3000)
    await world.restart()
    assert ((await world.finished(within=100))["phase"], len(calls)) == ("Failed", 8)
