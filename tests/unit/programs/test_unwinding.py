"""What a program's own `finally`, `except` and objects must not break."""

import gc
from concurrent.futures import ThreadPoolExecutor

import pytest

from stepwell import Concurrently, Stop, Undo, Update
from stepwell.api import limits
from stepwell.engine.rules import decision
from stepwell.engine.state.reports import Success
from tests.support.programs import Program


def test_a_finally_block_runs_to_its_end_before_the_program_continues_as_new():
    async def main(ctx, given):
        if given:
            return given
        try:
            ctx.continue_as_new({"again": True})
        finally:
            await ctx.action("work")

    run = Program(main)
    assert (run.open, run.state.continued) == (["work.1"], None)
    run.ok("work.1")
    assert run.status["output"] == {"again": True}


def test_a_history_without_calls_does_not_share_its_chance_with_the_next():
    async def main(ctx, given):
        if not given:
            ctx.continue_as_new({"id": str(ctx.uuid())})
        return given["id"] != str(ctx.uuid())

    assert Program(main).status["output"] == {"result": True}


def test_a_finally_block_does_not_hide_the_first_difference():
    def version(duration):
        async def main(ctx, given):
            try:
                await ctx.sleep(duration)
            finally:
                await ctx.action("work")

        return main

    run = Program(version("1m"))
    run.deploy(version("2m"))
    assert "but the code now calls sleep '2m'" in run.status["message"]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_loop_that_catches_everything_is_held_and_dropped_without_spinning():
    tries = []

    def version(duration):
        async def main(ctx, given):
            while len(tries) < 10_000:
                try:
                    return await ctx.sleep(duration)
                except BaseException:  # noqa: BLE001
                    tries.append(duration)
            return None

        return main

    run = Program(version("1m"), replays=False)
    run.deploy(version("2m"))
    assert run.outcome == "Suspended MigrationRequired"
    run.deploy(None)
    gc.collect()
    assert len(tries) < 1000


def test_a_keyboard_interrupt_that_a_program_raises_fails_only_its_run():
    async def main(ctx, given):
        raise KeyboardInterrupt

    with ThreadPoolExecutor() as pool:
        decided = pool.submit(Program, main)
    assert decided.exception() is None
    assert decided.result().outcome == "Failed ProgramFailed"


def test_a_validator_gets_a_state_that_holds_the_context_or_an_error():
    async def main(ctx, given):
        state = {"ctx": ctx, "results": await ctx.parallel(ctx.action("work"))}
        close = Update(lambda state, _: Stop(state, reply="bye"), lambda copy, _: copy["results"][0].reason == "Broken")
        await ctx.receive(state, updates={"close": close})

    run = Program(main)
    run.fail("work.1")
    assert run.update("close")() == {"phase": "Delivered", "reply": "bye"}


def test_a_change_that_returns_nothing_does_not_wipe_the_state():
    async def main(ctx, given):
        await ctx.receive([], signals={"add": lambda _, n: Concurrently(ctx.update_state(lambda old: old.append(n)))})

    run = Program(main)
    run.send("add", 1)
    assert (run.outcome, "update_state returned nothing" in run.status["message"]) == ("Failed InvalidProgram", True)


def test_one_parallel_cannot_take_the_history_over_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "RUN_STATE_BYTES", 10_000)

    async def main(ctx, given):
        await ctx.parallel(*(ctx.action("work", {"text": "x" * 4000}) for _ in range(10)))

    run = Program(main)
    assert (run.outcome, run.state.size) == ("Failed InvalidProgram", 0)


@pytest.mark.parametrize("facts_at_once", range(4, 9))
def test_published_state_is_stored_wherever_a_decision_is_cut(monkeypatch, facts_at_once):
    async def main(ctx, given):
        async def first():
            await ctx.action("work")
            ctx.publish_state("seen")
            await ctx.action("set", compensate=Undo(action="work"))
            await ctx.sleep("1m")

        await ctx.parallel(first(), ctx.action("work"))

    run = Program(main)
    monkeypatch.setattr(decision, "_FACTS_AT_ONCE", facts_at_once)
    run.decide(run.report("work.1", Success()), run.report("work.2", Success()))
    assert run.status["published"] == "seen"
