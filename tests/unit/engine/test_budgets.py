"""Evictions and crashes of the operator are not the step's fault, but cannot go on for ever."""

from stepwell.engine.rules.decision import Policy
from stepwell.engine.state.reports import Orphaned, Released, TakenOver
from tests.support.engine import Run, job, step


def evict(run):
    return run.fail("a", "Evicted", disrupted=True)


def tell(run, news):
    return run.decide(run.report("a", news))


def test_three_evictions_are_retried_at_once_and_the_fourth_counts():
    run = Run(job())
    for _ in range(3):
        assert evict(run) == ["RetryScheduled a", "AttemptStarted a"]
    assert run.running["a"].number == 4
    evict(run)
    assert run["a"] == "Failed Evicted"


def test_evictions_use_neither_attempts_nor_backoff():
    run = Run(job() | {"retry": {"maxAttempts": 2, "backoff": {"jitter": 0}}})
    evict(run)
    evict(run)
    assert (run.fail("a"), run.delay) == (["RetryScheduled a"], 1000)
    run.wake()
    assert run.fail("a")[0] == "StepFailed a"


def crash(run):
    return tell(run, Orphaned(run.running["a"].crashes))


def test_a_crash_that_is_reported_again_counts_once():
    """As when the write's reply is lost, and another leader writes before the run is read again."""
    run = Run(step("a"))
    assert [tell(run, Orphaned(0)) for _ in range(2)] == [["AttemptReentered a"], []]


def test_an_attempt_is_reentered_three_times_under_its_number():
    run = Run(step("a"))
    for _ in range(3):
        assert crash(run) == ["AttemptReentered a"]
    assert run.running["a"].number == 1
    crash(run)
    assert run["a"] == "Failed RecoveryBudgetExceeded"


def test_a_clean_shutdown_is_free_even_when_the_budget_is_spent():
    run = Run(step("a"))
    for _ in range(3):
        crash(run)
    for _ in range(5):
        assert tell(run, Released(run.now)) == ["AttemptReleased a"]
        assert crash(run) == []
        assert tell(run, TakenOver()) == ["AttemptReentered a"]


def test_each_attempt_has_its_own_recovery_budget():
    run = Run(step("a", retry={"maxAttempts": 2}))
    for _ in range(3):
        crash(run)
    run.fail("a")
    run.wake()
    assert crash(run) == ["AttemptReentered a"]


def test_an_installation_sets_the_recovery_budget_and_the_timeout_of_jobs():
    policy = Policy(job_timeout=60_000, recovery_budget=0)
    run = Run(step("a", continueOnError=True), job("b"), job("c") | {"timeout": "1h"}, policy=policy)
    crash(run)
    run.wait("1m")
    assert (run["a"], run["b"], run["c"]) == ("Failed RecoveryBudgetExceeded", "Failed Timeout", "Running")
    assert "within 1m" in run.message("b")
