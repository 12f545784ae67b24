import asyncio
import sys
from datetime import timedelta

import pytest

from stepwell import Event, StepError, Undo
from stepwell.api import limits
from stepwell.api.durations import to_datetime
from stepwell.engine.state.reports import Success
from tests.support.engine import START, step
from tests.support.programs import Program


def test_a_program_reads_top_to_bottom():
    async def collect(ctx, given):
        total = 0
        for page in range(given["pages"]):
            total += len(await ctx.action("work", {"page": page}))
            ctx.publish_state({"total": total})
            await ctx.sleep("100ms")
        return {"total": total}

    run = Program(collect, given={"pages": 2})
    assert run.running["work.1"].input == {"page": 0}
    assert run.ok("work.1", [1, 2]) == [
        *("StepSucceeded work.1", "CallMade sleep.2", "AttemptStarted sleep.2", "StatePublished")
    ]
    assert (run.outcome, run.status["published"], run.status["progress"], run.delay) == (
        *("Waiting", {"total": 2}, "1/2", 100),
    )
    run.wake()
    run.ok("work.3", [3])
    run.wake()
    assert (run.outcome, run.status["output"], run.status["published"]) == ("Succeeded", {"total": 3}, {"total": 3})


@pytest.mark.parametrize(("value", "output"), [(None, None), (3, {"result": 3}), ((1, 2), {"result": [1, 2]})])
def test_an_output_that_is_no_dict_is_wrapped(value, output):
    async def main(ctx, given):
        return value

    assert Program(main).status.get("output") == output


def test_a_call_is_retried_under_one_key_and_its_failure_can_be_caught():
    async def main(ctx, given):
        try:
            await ctx.action("work", retry=2, timeout=timedelta(seconds=90), name="charge")
        except StepError as error:
            return {"step": error.step, "reason": error.reason, "attempts": error.attempts}

    run = Program(main)
    key = run.running["charge.1"].idempotency_key
    run.fail("charge.1")
    run.wake()
    assert (run.running["charge.1"].idempotency_key, run.delay) == (key, 90_000)
    run.wake()
    assert run.status["output"] == {"step": "charge.1", "reason": "Timeout", "attempts": 2}


def test_a_sleep_is_exact():
    async def main(ctx, given):
        await ctx.sleep("1d1h1m1s1ms")

    assert Program(main).delay == 90_061_001


def test_an_uncaught_exception_fails_the_run_and_names_its_line():
    async def main(ctx, given):
        return given["missing"]

    run = Program(main)
    assert run.outcome == "Failed ProgramFailed"
    assert "KeyError: 'missing' (" in run.status["message"]
    assert "test_calls.py, line" in run.status["message"]


def test_exiting_fails_only_the_run():
    async def main(ctx, given):
        sys.exit(1)

    assert Program(main).outcome == "Failed ProgramFailed"


def test_every_kind_of_call_reaches_its_executor():
    async def main(ctx, given):
        await ctx.parallel(
            ctx.job("render", {"page": "$(x)"}),
            ctx.external("gpu", claim_timeout="1m"),
            ctx.workflow("bill", wait=False),
        )

    job = {"image": "busybox", "env": [{"name": "PAGE", "value": "{{ input.page }}"}], "script": "true"}
    running = Program(main, declared={"jobs": {"render": job}}).running
    assert {name: each.kind for name, each in running.items()} == {
        "render.1": "job",
        "gpu.2": "external",
        "bill.3": "workflow",
    }
    assert running["render.1"].container["env"] == [{"name": "PAGE", "value": "$$(x)"}]
    assert (running["gpu.2"].step.external.claim_timeout, running["bill.3"].step.workflow.wait) == ("1m", False)


def test_input_is_data_and_never_a_template():
    async def main(ctx, given):
        return await ctx.action("set", {"text": "{{ run.uid }}"})

    assert Program(main).status["output"] == {"text": "{{ run.uid }}"}


def test_declared_events_come_back_with_the_output():
    async def main(ctx, given):
        return {"same": await ctx.action("work", events=["declined"]) == Event("declined", 7)}

    run = Program(main)
    run.ok("work.1", 7, "declined")
    assert run.status["output"] == {"same": True}


SECRET = {"url": "http://x", "secretHeaders": {"A": {"name": "token", "key": "k"}}}


@pytest.mark.parametrize(
    ("call", "outcome", "words"),
    [
        (lambda ctx: ctx.action("wrk"), "StepFailed", "no action is named 'wrk'; did you mean 'work'"),
        (lambda ctx: ctx.job("render"), "StepFailed", "declares no Job 'render'"),
        (lambda ctx: ctx.action("http", SECRET), "StepFailed", "may not read Secret 'token'"),
        (lambda ctx: ctx.action("work", {"a": {1}}), "ProgramFailed", "input.a is a set, which is not JSON"),
        (lambda ctx: ctx.action("work", [1]), "ProgramFailed", "input is a list; pass a dict"),
        (lambda ctx: ctx.action("work", retry=0), "ProgramFailed", "retry.maxAttempts"),
        (lambda ctx: ctx.action("work", retry={"when": "eror"}), "ProgramFailed", "no variable 'eror'"),
        (lambda ctx: ctx.action("work", retries=3), "ProgramFailed", "no option 'retries'"),
        (lambda ctx: ctx.workflow("Bill"), "ProgramFailed", "not a Workflow's name"),
        (lambda ctx: ctx.sleep(5), "ProgramFailed", "has no unit"),
        (lambda ctx: ctx.wait_for_signal("a b"), "ProgramFailed", "signal.name"),
        (lambda ctx: ctx.parallel([ctx.now]), "InvalidProgram", "parallel takes calls"),
        (lambda ctx: ctx.side_effect(ctx.random), "InvalidProgram", "a side effect cannot use ctx.random"),
        (lambda ctx: ctx.update_state(id), "InvalidProgram", "is for concurrent handlers"),
        (lambda ctx: asyncio.sleep(1), "InvalidProgram", "awaited real I/O"),
        (lambda ctx: asyncio.sleep(0), "InvalidProgram", "awaited real I/O"),
        (lambda ctx: asyncio.Event().wait(), "InvalidProgram", "awaited real I/O"),
        (lambda ctx: asyncio.to_thread(print), "InvalidProgram", "awaited real I/O"),
    ],
)
def test_a_mistake_fails_the_run_with_its_remedy(call, outcome, words):
    async def main(ctx, given):
        await call(ctx)

    run = Program(main)
    assert run.outcome == f"Failed {outcome}"
    assert words in run.status["message"]


def test_catching_real_io_does_not_hide_it():
    async def main(ctx, given):
        try:
            await asyncio.sleep(1)
        except BaseException:  # noqa: BLE001
            await ctx.action("work")

    run = Program(main)
    assert (run.outcome, run.state.calls) == ("Failed InvalidProgram", 0)


def test_a_declared_secret_may_be_read():
    async def main(ctx, given):
        await ctx.action("http", SECRET)

    assert Program(main, declared={"secrets": ["token"]}).open == ["http.1"]


def test_parallel_nests_and_gives_results_and_errors_in_order():
    async def main(ctx, given):
        first, (second, third) = await ctx.parallel(
            ctx.action("work", name="a"), ctx.parallel(ctx.action("work", name="b"), ctx.action("work", name="c"))
        )
        return {"all": [first, second.reason, third]}

    run = Program(main)
    run.ok("c.3", "c")
    run.fail("b.2")
    assert run.open == ["a.1"]
    run.ok("a.1", "a")
    assert run.status["output"] == {"all": ["a", "Broken", "c"]}


def test_parallel_keeps_to_its_limit():
    async def main(ctx, given):
        return await ctx.parallel(*(ctx.action("work", {"n": n}) for n in range(3)), limit=2)

    run = Program(main)
    assert run.open == ["work.1", "work.2"]
    run.ok("work.2", 2)
    assert run.open == ["work.1", "work.3"]


def test_a_side_effect_runs_once_whatever_is_replayed():
    seen = []

    async def main(ctx, given):
        value = await ctx.side_effect(lambda: seen.append(1) or len(seen))
        await ctx.action("work")
        return value

    run = Program(main)
    run.deploy(main)
    run.ok("work.2")
    assert (run.status["output"], seen) == ({"result": 1}, [1])


def test_time_and_chance_follow_from_the_history():
    async def main(ctx, given):
        drawn = [ctx.random(), ctx.random(), str(ctx.uuid())]
        await ctx.sleep("1h")
        return {"drawn": drawn, "now": ctx.now().isoformat()}

    def output(uid):
        run = Program(main, uid=uid)
        run.wake()
        return run.status["output"]

    first, other = output("a"), output("b")
    assert first["now"] == to_datetime(START + 3_600_000).isoformat()
    assert len({*first["drawn"], *other["drawn"]}) == 6
    assert all(0 <= number < 1 for number in first["drawn"][:2])


async def saga(ctx, given):
    await ctx.action("work", name="hold", compensate=lambda hold: Undo(action="work", input={"id": hold}))
    await ctx.action("work", name="pay", compensate=Undo(action="work", retry=2))
    await ctx.action("work", name="ship")


def test_a_failure_undoes_the_calls_in_reverse_and_then_runs_finally():
    run = Program(saga, **{"finally": [step("tell")]})
    run.ok("hold.1", "h-7")
    run.ok("pay.2")
    run.fail("ship.3")
    assert (run.status["phase"], run.open) == ("Compensating", ["compensate:pay.2"])
    run.ok("compensate:pay.2")
    assert run.running["compensate:hold.1"].input == {"id": "h-7"}
    run.ok("compensate:hold.1")
    run.ok("tell")
    assert run.outcome == "Failed StepFailed"


@pytest.mark.parametrize("is_suspended", [False, True])
def test_a_result_that_comes_with_the_cancel_is_undone(is_suspended):
    run = Program(saga)
    run.edit(suspend=is_suspended)
    run.edit(run.report("hold.1", Success("h-7")), cancel=True)
    assert (run.open, run.running["compensate:hold.1"].input) == (["compensate:hold.1"], {"id": "h-7"})
    run.ok("compensate:hold.1")
    assert run.outcome == "Cancelled Cancelled"


def test_a_failed_compensation_can_be_replayed():
    run = Program(saga)
    run.ok("hold.1", "h-7")
    run.fail("pay.2")
    run.fail("compensate:hold.1")
    assert run.outcome == "Failed CompensationFailed"
    again = run.replay("Compensation")
    assert again.running["compensate:hold.1"].input == {"id": "h-7"}
    again.ok("compensate:hold.1")
    assert again.outcome == "Succeeded"
    assert run.replay("Failure").outcome == "Failed UnsafeReplay"
    assert list(run.replay("Start").running) == ["hold.1"]


def test_an_irreversible_call_of_an_earlier_history_still_blocks_a_replay():
    async def main(ctx, given):
        if not given:
            await ctx.action("work", irreversible=True)
            ctx.continue_as_new({"again": True})

    run = Program(main)
    run.ok("work.1")
    assert (run.outcome, run.replay("Start").outcome) == ("Succeeded", "Failed UnsafeReplay")
    assert run.replay("Start", allow=True).outcome == "Running"


def test_a_suspended_program_starts_nothing_and_its_timeout_still_runs():
    run = Program(saga, timeout="1h")
    run.edit(suspend=True)
    run.ok("hold.1")
    assert (run.outcome, run.open) == ("Suspended", [])
    run.edit(suspend=False)
    assert run.open == ["pay.2"]
    run.edit(suspend=True)
    run.fail("pay.2")
    run.wait("1h")
    run.ok("compensate:hold.1")
    assert run.outcome == "Failed Timeout"


def test_calls_that_end_at_once_are_stored_in_parts_and_the_history_has_a_limit(monkeypatch):
    async def main(ctx, given):
        while True:
            await ctx.action("set")

    monkeypatch.setattr(limits, "CALLS", 700)
    run = Program(main)
    assert len(run.began) < 1010
    assert (run.outcome, run.state.calls, len(run.status["steps"])) == ("Failed InvalidProgram", 700, 10)
    assert "continue_as_new" in run.status["message"]


def test_an_exception_that_cannot_be_printed_still_fails_only_its_run():
    class MuteError(Exception):
        def __str__(self):
            raise TypeError

    async def main(ctx, given):
        raise MuteError

    assert "MuteError: its text cannot be shown" in Program(main).status["message"]
