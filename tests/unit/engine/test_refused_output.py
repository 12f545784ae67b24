"""A step that did its work is undone, although its output was refused."""

import pytest

from stepwell import StepError, Undo
from stepwell.api import limits
from stepwell.api.nodes import Node
from stepwell.engine.state.reports import Batch, Cached, Fault, Success, lost_output
from tests.support.engine import Run, route, step, undoable
from tests.support.programs import Program

RETRY = {"maxAttempts": 2}
LOST = lost_output("the log is gone")
READS_OUTPUT = {"with": {"output": "{{ steps.a.output }}"}}
TOO_MANY_NODES = Batch("k", tuple(Node(name=f"n{n}", action="work") for n in range(limits.NODES + 1)), True)


@pytest.mark.parametrize(
    ("fields", "outcome", "reason"),
    [
        ({"outputSchema": {"type": "integer"}}, Success("text"), "InvalidOutput"),
        ({}, Success("x" * limits.STEP_OUTPUT_BYTES), "InvalidOutput"),
        ({}, Success("a\0b"), "InvalidOutput"),
        ({}, Success(1, "odd"), "UndeclaredEvent"),
        ({"retry": {"maxAttempts": 1, "when": "output == 1"}}, Success(1), "OutputRejected"),
        ({}, Success(1, batches=(TOO_MANY_NODES,)), "InvalidNodes"),
        ({"job": {"image": "i"}}, LOST, "OutputLost"),
        ({"external": {"queue": "q"}, "outputSchema": {"type": "integer"}}, Success("text"), "InvalidOutput"),
        ({"workflow": {"name": "kid"}, "outputSchema": {"required": ["id"]}}, Success({}), "InvalidOutput"),
    ],
)
def test_it_is_undone_with_a_null_output(fields, outcome, reason):
    run = Run(undoable("a", READS_OUTPUT, **fields))
    run.tell("a", outcome)
    assert (run["a"], run.running["compensate:a"].input) == (f"Failed {reason}", {"output": None})
    run.ok("compensate:a")
    assert run.outcome == "Failed StepFailed"


def test_a_route_that_cannot_be_evaluated_leaves_the_output_for_the_compensation():
    run = Run(undoable("a", READS_OUTPUT, next=[route("b", when="output.missing")]), step("b"))
    run.ok("a", {"id": 1})
    assert run.running["compensate:a"].input == {"output": {"id": 1}}


@pytest.mark.parametrize("cached", ["text", "a\0b"])
def test_a_cached_result_that_is_refused_is_no_work(cached):
    run = Run(undoable("a", cache={"key": "k"}, outputSchema={"type": "integer"}))
    run.tell("a", Cached(cached))
    assert (run.outcome, run["compensate:a"]) == ("Failed StepFailed", "Pending")


@pytest.mark.parametrize("ending", ["failure", "cancel", "success"])
def test_it_is_undone_once_whatever_a_later_attempt_does(ending):
    run = Run(undoable("a", READS_OUTPUT, retry=RETRY), step("b", after=["a"]))
    run.tell("a", LOST)
    if ending == "cancel":
        run.edit(cancel=True)
    elif ending == "failure":
        run.wake(), run.fail("a")
    else:
        run.wake(), run.ok("a", 7), run.fail("b")
    assert run.running["compensate:a"].input == {"output": 7 if ending == "success" else None}
    assert run.ok("compensate:a") == ["StepSucceeded compensate:a", "RunFinished"]


def test_a_tolerated_refusal_is_undone_only_if_the_run_fails_later():
    for fails in (False, True):
        run = Run(undoable("a", continueOnError=True), step("b", after=["a"]))
        run.tell("a", LOST)
        run.fail("b") if fails else run.ok("b")
        assert list(run.running) == ["compensate:a"] * fails


def test_only_the_items_that_did_their_work_are_undone():
    run = Run(undoable("a", {"with": {"item": "{{ item }}", "output": "{{ output }}"}}, forEach=["x", "y", "z"]))
    run.ok("a[0]", 1), run.tell("a[1]", LOST), run.fail("a[2]")
    assert run.running["compensate:a[1]"].input == {"item": "y", "output": None}
    run.ok("compensate:a[1]"), run.ok("compensate:a[0]")
    assert (run.outcome, run["compensate:a[2]"]) == ("Failed StepFailed", "Pending")


def test_a_compensation_that_needs_the_output_fails_and_says_why():
    run = Run(undoable("a", {"with": {"id": "{{ steps.a.output.id }}"}}))
    run.tell("a", LOST)
    assert run.outcome == "Failed CompensationFailed"
    assert "output was refused, so it is null here" in run.status["message"]


@pytest.mark.parametrize("fault", [LOST, Fault("ChildFailed", "only its output failed", work_done=True)])
def test_a_compensation_whose_own_output_is_lost_has_undone_its_step(fault):
    run = Run(undoable("a"), step("b", after=["a"]))
    run.ok("a"), run.fail("b"), run.tell("compensate:a", fault)
    assert (run.outcome, list(run.replay("Failure").running)) == ("Failed StepFailed", ["a"])


@pytest.mark.parametrize(("fields", "name"), [({}, "a"), ({"forEach": [1]}, "a[0]")])
def test_replays_from_compensation_undo_it(fields, name):
    run, undo = Run(undoable("a", **fields)), f"compensate:{name}"
    run.tell(name, LOST)
    key = run.running[undo].idempotency_key
    for _ in range(2):
        run.fail(undo)
        run = run.replay("Compensation")
        assert (run[name], run.running[undo].idempotency_key) == ("Failed OutputLost", key)
    run.ok(undo)
    assert run.outcome == "Succeeded"


@pytest.mark.parametrize("is_undone", [False, True])
def test_a_replay_from_failure_takes_over_work_that_was_not_undone(is_undone):
    run = Run(undoable("a"))
    key = run.running["a"].idempotency_key
    run.tell("a", LOST)
    run.ok("compensate:a") if is_undone else run.fail("compensate:a")
    replay = run.replay("Failure")
    assert (replay.running["a"].idempotency_key != key) == is_undone
    replay.fail("a")
    assert list(replay.running) == ([] if is_undone else ["compensate:a"])


async def charge(ctx, _):
    await ctx.action("work", {}, retry=RETRY, compensate=lambda output: Undo(action="work", input={"output": output}))
    raise ValueError


@pytest.mark.parametrize("ending", ["failure", "cancel", "success"])
def test_a_call_of_a_program_is_undone(ending):
    run = Program(charge)
    run.tell("work.1", LOST)
    if ending == "cancel":
        run.edit(cancel=True)
    else:
        run.wake()
        run.fail("work.1") if ending == "failure" else run.ok("work.1", 7)
    expected = {"output": 7 if ending == "success" else None}
    assert run.running["compensate:work.1"].input == expected
    run.fail("compensate:work.1", retryable=False)
    assert run.replay("Compensation").running["compensate:work.1"].input == expected


@pytest.mark.parametrize("handles", [False, True])
def test_an_undo_that_needs_the_output_is_missed_only_by_a_rollback(handles):
    async def main(ctx, _):
        try:
            await ctx.action("work", {}, compensate=lambda output: Undo(action="work", input={"id": output["id"]}))
        except StepError:
            if not handles:
                raise

    run = Program(main)
    run.tell("work.1", Success(1, "odd"))
    assert run.outcome == ("Succeeded" if handles else "Failed CompensationFailed")
    assert handles or "gave no Undo for None; undo it by hand" in run.status["message"]


def test_a_run_at_the_limit_of_its_state_still_cleans_up(monkeypatch):
    monkeypatch.setattr(limits, "RUN_STATE_BYTES", 1000)
    last = {"finally": [step("last", with_={"text": "{{ steps.a.output }}"})]}
    run = Run(undoable("a", READS_OUTPUT), undoable("b", after=["a"]), **last)
    run.ok("a", "x" * 900), run.ok("b", "x" * 900)
    assert run["b"] == "Failed StateTooLarge"
    for name in ("compensate:b", "compensate:a", "last"):
        assert list(run.running) == [name]
        run.ok(name, "x" * 900)
    assert run.outcome == "Failed StepFailed"
