"""The steps that run at the end, however the run went."""

import pytest

from tests.support.engine import Run, step, undoable

REPORT = step("report", with_={"as": "{{ run.outcome }}", "why": "{{ run.failure.reason }}"})


def ending_with(*last, steps=(), **spec):
    return Run(*(steps or [step("a")]), **{"finally": list(last)}, **spec)


@pytest.mark.parametrize(
    ("end", "seen", "outcome"),
    [
        (lambda run: run.ok("a"), {"as": "Succeeded", "why": None}, "Succeeded"),
        (lambda run: run.fail("a"), {"as": "Failed", "why": "StepFailed"}, "Failed StepFailed"),
        (lambda run: run.wake(), {"as": "Failed", "why": "Timeout"}, "Failed Timeout"),
        (lambda run: run.edit(cancel=True), {"as": "Cancelled", "why": "Cancelled"}, "Cancelled Cancelled"),
    ],
)
def test_it_runs_after_every_ending_and_in_its_own_time(end, seen, outcome):
    run = ending_with(REPORT, timeout="1m")
    end(run)
    assert (run.outcome, run.running["report"].input, run.delay) == ("Running", seen, 300_000)
    run.skip("2m")
    run.ok("report")
    assert run.outcome == outcome


def test_it_follows_compensation_and_knows_if_that_failed():
    run = ending_with(REPORT, steps=[undoable("a"), step("b")])
    run.ok("a")
    run.edit(cancel=True)
    assert run.fail("compensate:a") == ["StepFailed compensate:a", "FinallyBegan", "AttemptStarted report"]
    assert run.running["report"].input["as"] == "Failed"


def test_each_runs_in_order_and_a_failure_fails_a_run_that_had_succeeded_without_a_rollback():
    run = ending_with(step("first", retry={"maxAttempts": 2}), REPORT, steps=[undoable("a")], output={"n": 1})
    run.ok("a")
    assert run.fail("first") == ["RetryScheduled first"]
    run.wake()
    assert run.fail("first") == ["StepFailed first", "AttemptStarted report"]
    assert run.running["report"].input["as"] == "Succeeded"
    assert run.ok("report") == ["StepSucceeded report", "RunFinished"]
    assert (run.outcome, "output" in run.status, run.status["progress"]) == ("Failed StepFailed", False, "1/1")
    assert "'first'" in run.status["message"]


def test_its_failure_does_not_hide_an_earlier_ending():
    run = ending_with(step("last"))
    run.edit(cancel=True)
    run.fail("last")
    assert run.outcome == "Cancelled Cancelled"


def test_continue_on_error_and_when_apply():
    run = ending_with(step("page", when="run.outcome == 'Failed'"), step("tidy", continueOnError=True))
    run.ok("a")
    run.fail("tidy")
    assert (run.outcome, run["page"], run["tidy"]) == ("Succeeded", "Skipped ConditionFalse", "Failed Broken")


def test_it_reads_any_step_and_one_that_never_ran_gives_null():
    given = {"b": "{{ steps.b.output }}", "later": "{{ steps.later.output }}", "a": "{{ steps.a.error.reason }}"}
    run = ending_with(step("last", with_=given), step("later"), steps=[step("a"), step("b", after=["a"])])
    run.fail("a")
    assert run.running["last"].input == {"b": None, "later": None, "a": "Broken"}


def test_it_can_wait_even_in_a_failed_run():
    run = ending_with(step("nap", sleep="1m"), step("ack", signal={}), step("review", approval={}))
    run.send("ack")
    run.fail("a")
    run.wake()
    assert (run.outcome, run["ack"]) == ("Waiting", "Succeeded")
    run.approve("review")
    assert run.outcome == "Failed StepFailed"


def test_a_bad_output_is_known_before_it_runs():
    run = ending_with(REPORT, output={"id": "{{ steps.a.output.id }}"})
    run.ok("a", {})
    assert run.running["report"].input == {"as": "Failed", "why": "ExpressionError"}


@pytest.mark.parametrize(("given", "outcome"), [({"id": 1}, "Succeeded"), ({}, "Failed ExpressionError")])
def test_an_output_that_reads_it_is_made_afterwards(given, outcome):
    run = ending_with(REPORT, output={"id": "{{ steps.report.output.id }}"})
    run.ok("a")
    run.ok("report", given)
    assert (run.outcome, run.status.get("output", {})) == (outcome, given)
