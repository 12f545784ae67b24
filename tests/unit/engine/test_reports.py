"""Reports that come twice, late, or about an attempt that has been replaced."""

from stepwell.engine.state.reports import Fault, Progress, Success
from tests.support.engine import Run, job, route, step


def test_the_first_outcome_of_an_attempt_stands():
    run = Run(step("a"), step("b"))
    success, fault = run.report("a", Success(1)), run.report("a", Fault("Broken", "it broke"))
    assert run.decide(success, fault, success) == ["StepSucceeded a"]
    assert run.decide(fault) == []


def test_a_superseded_attempt_is_ignored():
    run = Run(step("a", timeout="1s", retry={"maxAttempts": 2}))
    stale = run.report("a", Success())
    run.wake()
    assert run.decide(stale) == []
    run.wake()
    assert run.decide(stale) == []
    assert run["a"] == "Running"


def test_reports_about_steps_that_are_not_running_are_ignored():
    run = Run(step("nap", sleep="1h"), step("b", after=["nap"]))
    assert run.decide(*(run.report(name, Success(), attempt=1) for name in ("nap", "b", "ghost"))) == []


def test_a_finished_run_never_changes():
    run = Run(step("a"), timeout="1s")
    report = run.report("a", Success())
    run.wake()
    assert run.decide(report) == run.wait("1d") == []


def test_a_result_that_came_in_time_counts_however_late_it_is_seen():
    run = Run(step("a", timeout="10s"), timeout="20s")
    report = run.report("a", Success())
    run.skip("1h")
    assert run.decide(report) == ["StepSucceeded a", "RunFinished"]
    assert run.outcome == "Succeeded"


def test_a_result_that_came_too_late_is_a_timeout():
    run = Run(step("a", timeout="10s"))
    run.skip("10s")
    run.ok("a")
    assert run["a"] == "Failed Timeout"


def test_nothing_starts_after_the_runs_timeout():
    run = Run(step("a", next=[route("b")]), step("b"), timeout="20s")
    report = run.report("a", Success())
    run.skip("1h")
    run.decide(report)
    assert (run["a"], run["b"], run.outcome) == ("Succeeded", "Skipped NotSelected", "Failed Timeout")


def test_progress_is_recorded_only_when_it_is_news():
    run = Run(job())
    created = run.report("a", Progress("job-1"))
    assert run.decide(created, created) == ["AttemptProgressed a"]
    assert run.running["a"].job == "job-1"
