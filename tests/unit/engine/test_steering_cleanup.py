"""Cancel and suspend from every unfinished phase of a run that has cleaning up to do."""

import pytest

from stepwell.engine.state.reports import Awaiting, Deferral, Success
from tests.support.engine import Run, step, undoable

BEFORE_CLEANUP = {
    "running": lambda run: None,
    "waiting": lambda run: run.tell("b", Awaiting("done")),
    "retrying": lambda run: run.fail("b"),
    "deferred": lambda run: run.tell("b", Deferral(60_000)),
    "suspended": lambda run: run.edit(suspend=True),
}


@pytest.fixture
def run():
    b = undoable("b", after=["a"], retry={"maxAttempts": 2})
    run = Run(undoable("a", {"retry": {"maxAttempts": 2}}), b, timeout="4m", **{"finally": [step("last")]})
    run.ok("a")
    return run


@pytest.mark.parametrize("reach", BEFORE_CLEANUP.values(), ids=BEFORE_CLEANUP)
def test_cancel_stops_then_compensates_then_runs_finally(run, reach):
    reach(run)
    run.edit(cancel=True)
    assert (run.outcome, run["b"]) == ("Compensating Cancelled", "Cancelled Cancelled")
    run.ok("compensate:a")
    run.ok("last")
    assert run.outcome == "Cancelled Cancelled"


@pytest.mark.parametrize("reach", BEFORE_CLEANUP.values(), ids=BEFORE_CLEANUP)
def test_a_suspension_starts_nothing_until_the_runs_timeout_overrides_it(run, reach):
    reach(run)
    run.edit(suspend=True)
    assert (run.wait("2m"), run.outcome) == ([], "Suspended")
    run.wake()
    assert (run.outcome, list(run.running)) == ("Compensating Timeout", ["compensate:a"])


def test_cancel_changes_nothing_during_compensation(run):
    run.fail("b", retryable=False)
    assert run.edit(cancel=True) == ["CancelRequested"]
    run.ok("compensate:a")
    run.ok("last")
    assert run.outcome == "Failed StepFailed"


def test_cancel_changes_nothing_during_finally(run):
    run.ok("b")
    assert run.edit(cancel=True) == ["CancelRequested"]
    run.ok("last")
    assert run.outcome == "Succeeded"


@pytest.mark.parametrize("change", [{"suspend": False}, {"cancel": True}])
def test_a_suspension_holds_the_rollback_until_a_resumption_or_a_cancel(run, change):
    run.edit(suspend=True)
    run.fail("b", retryable=False)
    assert (run.outcome, run.running) == ("Suspended StepFailed", {})
    run.edit(**change)
    assert run.outcome == "Compensating StepFailed"


def test_a_suspension_during_the_rollback_holds_it_and_a_cancel_does_not_lift_that(run):
    run.fail("b", retryable=False)
    run.edit(suspend=True)
    run.fail("compensate:a")
    run.edit(cancel=True)
    assert (run.outcome, run.delay, run.wait("1d")) == ("Compensating StepFailed", None, [])
    assert run.edit(suspend=False) == ["RunResumed", "AttemptStarted compensate:a"]


def test_a_suspension_holds_finally(run):
    run.edit(suspend=True)
    run.ok("b")
    assert (run.outcome, run.running) == ("Suspended", {})
    assert run.edit(suspend=False) == ["RunResumed", "FinallyBegan", "AttemptStarted last"]


def test_a_suspension_that_comes_with_the_cancel_does_not_hold_the_rollback(run):
    run.edit(suspend=True, cancel=True)
    assert list(run.running) == ["compensate:a"]


def test_a_last_result_that_came_in_time_counts_in_a_suspended_run_too():
    run = Run(step("a"), timeout="1m")
    run.edit(suspend=True)
    result = run.report("a", Success())
    run.skip("2m")
    run.decide(result)
    assert run.outcome == "Succeeded"
