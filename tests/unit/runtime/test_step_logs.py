"""What actions and programs log is kept in the run, within bounds, and at no cost in writes."""

import asyncio
import logging

import pytest

from stepwell.actions.base import Action
from stepwell.api.names import RUN, SECRET
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.rules import step_logs
from stepwell.engine.state.log_tail import PROGRAM, TAIL_BYTES
from stepwell.engine.state.run import fold
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE
from tests.unit.runtime.test_programs import begin

pytestmark = pytest.mark.looptime


async def talk(ctx, given):
    for line in given.get("lines", []):
        ctx.logger.info("%s", line)
        await asyncio.sleep(given.get("pause", 0))
    if given.get("crash"):
        raise KeyError("customer")
    await asyncio.sleep(given.get("seconds", 0))


def say(name="a", *lines, given=None, **fields):
    return {"name": name, "action": "talk", "with": {"lines": list(lines), **(given or {})}, **fields}


async def use(world, function=talk, **signature):
    world.actions["talk"] = Action(Signature(**signature), function)
    await world.restart()


async def kept(world, name="a"):
    state = await world.state()
    assert state.logs == fold(world.facts).logs
    return [line.text for line in state.logs[name].lines]


@pytest.mark.parametrize("lines", [(), ("one", "two")])
async def test_the_lines_of_quick_steps_cost_no_write(world, lines):
    await use(world)
    await world.run([say(f"s{n}", *lines, given={"seconds": 1.5}, after=[f"s{n - 1}"] * bool(n)) for n in range(5)])
    assert world.store.calls["write", RUN] == 5 + 2
    assert [len(tail.lines) for tail in (await world.state()).logs.values()] == ([2] * 5 if lines else [])


async def test_a_long_attempt_is_flushed_every_two_seconds_and_keeps_its_last_lines(world):
    await use(world)
    lines = [f"{n} {'é' * 100}" for n in range(200)]
    await world.run([say("a", *lines, given={"pause": 0.1})])
    tail = (await world.state()).logs["a"]
    assert await kept(world) == lines[tail.dropped :]
    assert TAIL_BYTES - 300 < tail.size <= TAIL_BYTES
    assert 9 <= sum(fact.type == "StepLogged" for fact in world.facts) <= 11


@pytest.mark.parametrize("how", ["step", "run", "cancel"])
async def test_the_lines_of_an_attempt_that_is_stopped_are_in_the_last_write(world, how):
    await use(world)
    limit = {"timeout": "1s"}
    await world.apply(
        [say("a", "stuck", given={"seconds": 60}, **(limit if how == "step" else {}))],
        **(limit if how == "run" else {}),
    )
    await world.submit()
    if how == "cancel":
        await asyncio.sleep(1)
        await world.edit(cancel=True)
    assert (await world.finished(within=1.5))["phase"] != "Succeeded"
    assert await kept(world) == ["stuck"]


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_write_that_fails_neither_loses_nor_repeats_a_line(world, when):
    await use(world)
    await world.apply([say("a", "one", "two", given={"pause": 3})])
    await world.submit()
    await asyncio.sleep(1)
    getattr(world.store, when).append(StoreError("no reply"))
    await world.finished()
    assert await kept(world) == ["one", "two"]


async def test_each_attempt_keeps_its_traceback_without_secrets(world):
    async def leak(ctx, given):
        token = await ctx.read_secret("api", "token")
        ctx.logger.debug("using %s \x00", token)
        ctx.logger.debug("%d items", "no number")
        raise KeyError(token)

    await use(world, leak, secrets=frozenset({"api"}))
    secret = {"metadata": {"namespace": NAMESPACE, "name": "api"}, "data": {"token": "aHVudGVyMi1odW50ZXIy"}}
    await world.store.create(SECRET, secret)
    await world.run([say(retry={"maxAttempts": 2})])
    lines = (await world.state()).logs["a"].lines
    assert [(line.attempt, line.level) for line in lines] == [
        (n, level) for n in (1, 2) for level in ("debug", "debug", "error")
    ]
    assert [line.text for line in lines[:2]] == ["using [redacted] \ufffd", "%d items (cannot be formatted: TypeError)"]
    assert "Traceback" in lines[2].text and lines[2].text.endswith("KeyError: '[redacted]'")


async def test_a_thread_can_log(world):
    async def threaded(ctx, given):
        await asyncio.to_thread(ctx.logger.log, logging.CRITICAL, "from a thread")

    await use(world, threaded)
    await world.run([say(timeout="1000d")])
    assert await kept(world) == ["from a thread"]


async def test_items_leave_room_for_failures_and_later_steps(world):
    await use(world)
    items = say("a", "x" * 4000, given={"crash": "{{ item == 149 }}"}, forEach=list(range(150)), continueOnError=True)
    assert (await world.run([items, say("b", "later", after=["a"])]))["phase"] == "Succeeded"
    state = await world.state()
    assert state.logs_filled and "a[148]" not in state.logs
    assert (
        sum(len(fact.model_dump_json()) for fact in world.facts if fact.type == "StepLogged")
        < step_logs.ITEMS_BYTES * 1.1
    )
    assert "KeyError" in (await kept(world, "a[149]"))[-1]
    assert await kept(world, "b") == ["later"]
    assert world.store.largest_status < 64 * 1024


async def test_logs_are_given_up_before_a_run_fails_for_want_of_room(world, monkeypatch):
    monkeypatch.setattr("stepwell.runtime.storage.ledger.LARGEST_INLINE_BYTES", 4096)

    async def noise(ctx, given):
        world.store.refuses_blobs = True
        ctx.logger.info("".join(f"{hash((ctx.step, n)):x}" for n in range(300)))

    await use(world, noise)
    assert (await world.run([say(name) for name in "abcde"]))["phase"] == "Succeeded"
    state = await world.state()
    assert state.logs_filled and not state.logs


async def test_a_program_logs_each_line_once_through_restarts_and_histories(world):
    async def main(ctx, given):
        async def branch(seconds):
            await ctx.action("work", {"seconds": seconds})
            ctx.logger.info("after %d", seconds)

        ctx.logger.info("begun")
        await ctx.parallel(branch(2), branch(10))
        if not given.get("again"):
            ctx.continue_as_new({"again": True})

    await begin(world, main)
    await asyncio.sleep(4)
    await world.restart()
    assert (await world.finished())["phase"] == "Succeeded"
    assert await kept(world, PROGRAM) == ["begun", "after 2", "after 10"] * 2
