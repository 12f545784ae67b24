"""Undoing the steps that succeeded, when a run fails or is cancelled."""

import pytest

from stepwell.engine.state.reports import Success
from tests.support.engine import Run, route, step, undoable


def failed_saga(undo=None, **spec):
    run = Run(undoable("a"), undoable("b", undo, after=["a"]), undoable("c", after=["b"]), **spec)
    run.ok("a", "A")
    run.ok("b", "B")
    run.fail("c")
    return run


def test_steps_are_undone_one_at_a_time_in_reverse_order_of_completion():
    run = Run(undoable("a"), undoable("b"), undoable("c"), step("plain"), undoable("bad"))
    for name in ("b", "plain", "c", "a"):
        run.ok(name)
    assert run.fail("bad")[-2:] == ["CompensationBegan", "AttemptStarted compensate:a"]
    assert run.outcome == "Compensating StepFailed"
    assert run.ok("compensate:a") == ["StepSucceeded compensate:a", "AttemptStarted compensate:c"]
    assert run.ok("compensate:c") == ["StepSucceeded compensate:c", "AttemptStarted compensate:b"]
    run.ok("compensate:b")
    assert (run.outcome, run["a"], run.status["progress"]) == ("Failed StepFailed", "Succeeded", "5/5")
    assert run.status["steps"]["compensate:b"]["phase"] == "Succeeded"


def test_nothing_is_undone_when_a_failure_is_handled():
    handled = step("b", next=[route("fix", event="error", recovery="Undo")])
    run = Run(undoable("a"), handled, step("fix", action="set"), undoable("c", continueOnError=True))
    run.ok("a")
    run.fail("b")
    run.fail("c")
    assert (run.outcome, run.state.undoing) == ("Succeeded", None)
    assert [fact.recovery for fact in run.facts if fact.type == "RouteChosen"] == ["Undo"]


def test_the_rollback_waits_for_running_attempts_and_undoes_them_too():
    run = Run(undoable("slow"), step("bad"), undoable("nap", sleep="1h"))
    run.fail("bad")
    assert (run.outcome, run["nap"]) == ("Running StepFailed", "Cancelled StepFailed")
    run.ok("slow")
    assert list(run.running) == ["compensate:slow"]


def test_a_compensation_sees_its_step_and_the_failure_and_has_a_key_of_its_own():
    given = {"made": "{{ steps.a.output + steps.b.output }}", "as": "{{ run.outcome }}", "why": "{{ run.failure }}"}
    undo = failed_saga({"with": given}).running["compensate:b"]
    why = {"step": "c", "reason": "StepFailed", "message": "step 'c' failed (Broken): it broke"}
    assert undo.input == {"made": "AB", "as": "Failed", "why": why}
    assert undo.idempotency_key != Run(step("b")).running["b"].idempotency_key


def test_a_compensation_can_be_a_job():
    container = {"image": "busybox", "env": [{"name": "ID", "value": "{{ steps.b.output }}"}]}
    assert "B" in str(failed_saga({"action": None, "job": container}).running["compensate:b"].container["env"])


def test_a_compensation_has_its_own_retries_and_timeout_but_not_the_runs():
    run = failed_saga({"retry": {"maxAttempts": 2}, "timeout": "1h"}, timeout="1m")
    assert run.delay == 3_600_000
    assert run.wake() == ["RetryScheduled compensate:b"]
    assert run.wake() == ["AttemptStarted compensate:b"]


def test_after_a_failed_compensation_the_rest_still_run():
    run = failed_saga()
    assert run.fail("compensate:b", message="no refund") == ["StepFailed compensate:b", "AttemptStarted compensate:a"]
    run.ok("compensate:a")
    assert run.outcome == "Failed CompensationFailed"
    assert all(part in run.status["message"] for part in ("compensate:b", "no refund", "step 'c' failed"))


def test_a_compensation_that_cannot_be_rendered_fails_alone():
    run = failed_saga({"with": {"id": "{{ steps.b.output.id }}"}})
    assert (run["compensate:b"], list(run.running)) == ("Failed ExpressionError", ["compensate:a"])


@pytest.mark.parametrize(("cause", "outcome"), [("cancel", "Cancelled Cancelled"), ("timeout", "Failed Timeout")])
def test_a_step_that_was_stopped_is_not_undone_even_if_its_result_then_comes(cause, outcome):
    run = Run(undoable("a"), undoable("b"), timeout="1m")
    run.ok("a")
    run.edit(cancel=True) if cause == "cancel" else run.wake()
    assert run.tell("b", Success()) == []
    run.ok("compensate:a")
    assert (run.outcome, run.state.step("b").phase, run["compensate:b"]) == (outcome, "Cancelled", "Pending")


def test_a_result_that_comes_with_the_cancel_is_undone():
    run = Run(undoable("a", {"with": {"as": "{{ run.outcome }}", "step": "{{ run.failure.step }}"}}))
    run.edit(run.report("a", Success()), cancel=True)
    assert run.running["compensate:a"].input == {"as": "Cancelled", "step": None}


def test_a_failed_compensation_fails_a_cancelled_run():
    run = Run(undoable("a"), step("b"))
    run.ok("a")
    run.edit(cancel=True)
    run.fail("compensate:a")
    assert run.outcome == "Failed CompensationFailed"


def test_an_output_that_cannot_be_made_rolls_back():
    run = Run(undoable("a"), output={"id": "{{ steps.a.output.id }}"})
    run.ok("a", {})
    assert (run.outcome, list(run.running)) == ("Compensating ExpressionError", ["compensate:a"])
