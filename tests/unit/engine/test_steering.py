"""Suspend, resume and cancel, and who is recorded as having done them."""

from stepwell.engine.state.reports import Fault, Success
from tests.support.engine import Run, route, step


def test_a_suspended_run_ends_what_is_running_and_starts_nothing():
    run = Run(step("a", next=[route("b")]), step("b"))
    assert run.edit(suspend=True, note="freeze") == ["RunSuspended"]
    assert run.ok("a") == ["StepSucceeded a", "RouteChosen a"]
    assert (run.outcome, run.status["message"]) == ("Suspended", "suspended by ada: freeze")
    assert run.edit(suspend=False, by="bob") == ["RunResumed", "AttemptStarted b"]
    assert (run.status["suspendedBy"], run.status["resumedBy"]) == ("ada", "bob")


def test_a_run_can_be_created_suspended_and_its_timeout_still_runs():
    run = Run(step("a"), run={"suspend": True}, timeout="1h")
    assert run.began == ["RunStarted", "RunSuspended"]
    run.wake()
    assert run.outcome == "Failed Timeout"


def test_a_retry_waits_for_the_resumption_without_a_timer():
    run = Run(step("a", retry={"maxAttempts": 2}))
    run.fail("a")
    run.edit(suspend=True)
    assert (run.delay, run.wait("1h")) == (None, [])
    assert run.edit(suspend=False) == ["RunResumed", "AttemptStarted a"]


def test_a_suspended_run_with_nothing_left_to_start_ends():
    run = Run(step("a"))
    run.edit(suspend=True)
    run.ok("a")
    assert run.outcome == "Succeeded"


def test_cancel_stops_attempts_and_waits_and_a_late_result_changes_nothing():
    run = Run(step("a"), step("nap", sleep="1h"), step("b", after=["a"]))
    late = run.report("a", Success())
    run.edit(cancel=True, note="wrong order")
    assert (run.outcome, run["a"], run["nap"], run.running) == ("Cancelled Cancelled", *["Cancelled Cancelled"] * 2, {})
    assert (run.status["message"], run.status["cancelledBy"]) == ("cancelled by ada: wrong order", "ada")
    assert run.decide(late) == []


def test_a_result_that_comes_with_the_cancel_is_kept_but_leads_nowhere():
    run = Run(step("a"), step("b", after=["a"]), step("c"))
    run.edit(run.report("a", Success()), run.report("c", Fault("Broken", "it broke")), cancel=True)
    assert (run.outcome, run["a"], run["b"]) == ("Cancelled Cancelled", "Succeeded", "Skipped NotSelected")


def test_a_run_that_is_created_cancelled_starts_nothing():
    run = Run(step("a"), run={"cancel": True})
    assert (run.outcome, run["a"]) == ("Cancelled Cancelled", "Skipped NotSelected")


def test_cancel_reaches_a_suspended_run_and_hastens_a_failing_one():
    suspended, failing = Run(step("a"), run={"suspend": True}), Run(step("a"), step("b"))
    failing.fail("a")
    for run in (suspended, failing):
        run.edit(cancel=True)
    assert (suspended.outcome, failing.outcome) == ("Cancelled Cancelled", "Failed StepFailed")


def test_an_old_stamp_is_not_taken_for_a_deed_that_nobody_recorded():
    run = Run(step("a"))
    run.edit(suspend=True)
    run.edit(suspend=False, by=None)
    run.edit(suspend=True, by=None)
    assert [run.status[field] for field in ("startedBy", "suspendedBy", "resumedBy")] == ["unknown"] * 3


def test_a_note_explains_only_the_deed_that_it_came_with():
    run = Run(step("a"))
    run.edit(suspend=True, note="bank outage")
    run.edit(suspend=False)
    run.edit(cancel=True)
    assert [each.note for each in (run.state.suspended, run.state.resumed, run.state.cancel)] == [
        "bank outage",
        None,
        None,
    ]
