"""Deadlines show how late a step is, and may start one other step."""

import pytest

from stepwell.engine.state.reports import Success
from tests.support.engine import Run, step

ESCALATING = {"within": "1h", "escalate": "page"}


def lateness(run, name="a"):
    return run.status["steps"][name]["deadline"]


def escalating(*others, **fields):
    return Run(step("a", deadline=ESCALATING, **(fields or {"signal": {}})), step("page"), *others)


def test_a_deadline_passes_through_its_states_and_stops_nothing():
    run = Run(step("a", signal={}, deadline={"within": "1h", "dueSoon": "10m"}))
    assert (lateness(run), run.status["steps"]["a"]["dueAt"][:19]) == ("OnTime", "2030-01-02T04:04:05")
    assert (run.delay, run.wake(), lateness(run)) == (3_000_000, ["DeadlineChanged a"], "DueSoon")
    assert (run.delay, run.wake(), lateness(run)) == (600_000, ["DeadlineChanged a"], "Overdue")
    assert (run.delay, run["a"]) == (None, "Waiting")
    run.send("a")
    assert (run.outcome, lateness(run)) == ("Succeeded", "Overdue")


def test_it_counts_from_the_first_attempt_through_backoff():
    run = Run(
        step("a", deadline={"within": "1m"}, retry={"maxAttempts": 3, "backoff": {"initial": "50s", "jitter": 0}})
    )
    run.fail("a")
    run.wake()
    run.fail("a")
    assert (run.delay, run.wake(), run["a"]) == (10_000, ["DeadlineChanged a"], "Retrying Broken")


def test_an_escalation_starts_its_step_once_beside_the_late_one():
    run = escalating(step("b", signal={}, deadline=ESCALATING | {"within": "2h"}))
    assert run.wake() == ["DeadlineChanged a", "AttemptStarted page"]
    run.ok("page")
    assert (run.wake(), lateness(run), run["a"]) == (["DeadlineChanged b"], "Escalated", "Waiting")


def test_the_target_is_skipped_if_the_step_ends_in_time():
    run = escalating()
    run.send("a")
    assert (run.outcome, run["page"]) == ("Succeeded", "Skipped NotSelected")


def test_a_failed_escalation_fails_the_run_like_any_step():
    run = escalating()
    run.wake()
    run.fail("page")
    assert (run.outcome, run["a"]) == ("Failed StepFailed", "Cancelled StepFailed")


def test_an_escalation_waits_for_a_suspension_to_end():
    run = escalating()
    run.edit(suspend=True)
    assert (run.wake(), run.delay) == (["DeadlineChanged a"], None)
    assert run.edit(suspend=False) == ["RunResumed", "AttemptStarted page"]


def test_a_failing_run_does_not_escalate():
    run = escalating(step("bad"), timeout="2h")
    run.fail("bad")
    assert (run.wake(), lateness(run)) == (["DeadlineChanged a"], "Overdue")


@pytest.mark.parametrize(("after", "state"), [("59m", "OnTime"), ("61m", "Escalated")])
@pytest.mark.parametrize("kind", ["action", "signal", "approval", "sleep"])
def test_downtime_makes_a_step_neither_late_nor_on_time(kind, after, state):
    run = escalating(**{kind: {"action": "work", "sleep": after}.get(kind, {})}, timeout="1d")
    run.skip(after)
    reports = [run.report("a", Success())] if kind == "action" else []
    signals = {"signal": [run.signal("a")], "approval": [run.signal("a", actor="ada", event="approved")]}.get(kind, [])
    run.skip("3h")
    run.decide(*reports, signals=signals)
    assert (run["a"], lateness(run), "page" in run.running) == ("Succeeded", state, state == "Escalated")


def test_a_step_that_timed_out_early_during_downtime_is_late_once_it_is_retried():
    run = Run(step("a", timeout="1m", retry={"maxAttempts": 2}, deadline={"within": "1h"}))
    assert run.wait("2h") == ["RetryScheduled a", "DeadlineChanged a"]
