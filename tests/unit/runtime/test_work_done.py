"""Work is undone although its result is refused, or cannot be stored."""

import asyncio
import random

import pytest

import stepwell
from stepwell.actions.base import Action
from stepwell.actions.decorators import declaration_of
from stepwell.api.limits import KIB
from stepwell.engine.plan.catalog import Signature
from tests.support.programs import programs_of
from tests.support.runtime import work

pytestmark = pytest.mark.looptime
UNDO = {"action": "work"}
NOISE = random.Random(1).randbytes(500 * KIB).hex()


@stepwell.action("typed")
async def typed(ctx, given) -> int:
    if given["how"] == "raises":
        raise stepwell.FinalError("the receipt is missing", work_done=given["done"])
    return "text"


@pytest.mark.parametrize(
    ("given", "is_undone"),
    [({"how": "returns"}, True), ({"how": "raises", "done": True}, True), ({"how": "raises", "done": False}, False)],
)
async def test_an_action_is_undone_if_it_returned_or_says_that_it_did_its_work(world, given, is_undone):
    world.actions["typed"] = declaration_of(typed).declared
    await world.restart()
    status = await world.run([{"name": "a", "action": "typed", "with": given, "compensate": UNDO}])
    assert (status["reason"], world.steps_called) == ("StepFailed", ["compensate:a"] * is_undone)


BAD_OUTPUT = {"output": {"id": "{{ steps.a.output.id }}"}}


@pytest.mark.parametrize(
    ("child", "after"),
    [
        ({"steps": [work("a")], **BAD_OUTPUT}, ["compensate:call"]),
        ({"steps": [work("a")], "finally": [work("f")], **BAD_OUTPUT}, ["f", "compensate:call"]),
        ({"steps": [work("a")], "finally": [work("f", fail=1)]}, ["f", "compensate:call"]),
        ({"steps": [work("a", compensate=UNDO)], **BAD_OUTPUT}, ["compensate:a"]),
        ({"steps": [work("a", fail=1)]}, []),
    ],
)
async def test_a_failed_child_is_undone_if_all_its_work_stands(world, child, after):
    await world.apply(name="kid", **child)
    await world.run([{"name": "call", "workflow": {"name": "kid"}, "compensate": UNDO}])
    assert world.steps_called == ["a", *after]


async def run_without_blobs(world, steps, **spec):
    world.actions["big"] = Action(Signature(), lambda context, given: asyncio.sleep(1, NOISE[: given["kib"] * KIB]))
    await world.restart()
    await world.apply(steps, **spec)
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    await world.submit()


def big(name, kib, **fields):
    return {"name": name, "action": "big", "with": {"kib": kib}, **fields}


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_run_with_no_room_undoes_all_that_it_did_and_runs_finally(world, restarts):
    release = {"action": "work", "with": {"give": "{{ steps.reserve.output }}", "seconds": 20}}
    steps = [work("reserve", give=7, compensate=release), big("fetch", 500, after=["reserve"], compensate=UNDO)]
    await run_without_blobs(world, steps, **{"finally": [big("report", 1000), work("unlock")]})
    async with asyncio.timeout(400):
        while "compensate:reserve" not in world.steps_called:  # noqa: ASYNC110 - virtual time
            await asyncio.sleep(5)
    if restarts:
        await world.restart()
    status = await world.finished(within=60)
    assert (status["reason"], "exceeded quota" in status["message"]) == ("StateNotStored", True)
    assert list(dict.fromkeys(world.steps_called)) == ["reserve", "compensate:fetch", "compensate:reserve", "unlock"]
    assert status["steps"]["compensate:reserve"]["output"] == 7
    assert status["steps"]["report"]["reason"] == "StateNotStored"


async def test_a_program_with_no_room_is_undone(world):
    async def main(ctx, _):
        await ctx.action("big", {"kib": 500}, compensate=stepwell.Undo(action="work"))
        await ctx.sleep("1h")

    world.programs = programs_of(main)
    await run_without_blobs(world, None, program="main")
    assert ((await world.finished(within=400))["reason"], world.steps_called) == (
        "StateNotStored",
        ["compensate:big.1"],
    )


@pytest.mark.parametrize(
    ("undo", "after"), [(None, "compensate:call"), (stepwell.Undo(action="work"), "compensate:work.1")]
)
async def test_a_child_program_whose_return_value_is_refused_is_undone_once(world, undo, after):
    async def main(ctx, _):
        await ctx.action("work", {}, compensate=undo)
        return {"ids": {1}}

    world.programs = programs_of(main)
    await world.restart()
    await world.apply(None, name="kid", program="main")
    status = await world.run([{"name": "call", "workflow": {"name": "kid"}, "compensate": UNDO}])
    assert world.steps_called == ["work.1", after]
    assert "(InvalidOutput): the program's output.ids is a set" in status["message"]
