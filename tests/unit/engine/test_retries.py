import pytest

from stepwell.api.steps import Backoff
from stepwell.engine.rules.retries import backoff
from tests.support.engine import Run, step


def flaky(attempts=9, when=None, uid="uid-1", **policy):
    return Run(step("a", retry={"maxAttempts": attempts, "when": when, "backoff": policy}), uid=uid)


def delays(run, count, **details):
    found = []
    for _ in range(count):
        run.fail("a", **details)
        found.append(run.delay)
        run.wake()
    return found


def test_a_step_is_tried_once_by_default():
    assert Run(step("a")).fail("a") == ["StepFailed a", "RunHalted a", "RunFinished"]


def test_attempts_run_out():
    run = flaky(2, jitter=0)
    assert run.fail("a") == ["RetryScheduled a"]
    assert (run["a"], run.running) == ("Retrying Broken", {})
    assert run.wait("999ms") == []
    assert run.wait("1ms") == ["AttemptStarted a"]
    run.fail("a")
    assert "failed after 2 attempts" in run.status["message"]


def test_success_clears_the_earlier_error():
    run = flaky()
    delays(run, 1)
    run.ok("a")
    assert (run["a"], run.message("a"), run.status["steps"]["a"]["attempts"]) == ("Succeeded", None, 2)


@pytest.mark.parametrize(
    ("policy", "seconds"),
    [
        ({}, [1, 2, 4]),
        ({"initial": "2s", "factor": 3, "max": "10s"}, [2, 6, 10]),
        ({"initial": "4m"}, [240, 300, 300]),
        ({"initial": "1h"}, [3600, 3600, 3600]),
    ],
)
def test_backoff_grows_up_to_its_maximum(policy, seconds):
    assert delays(flaky(jitter=0, **policy), 3) == [1000 * each for each in seconds]


def test_backoff_survives_any_number_of_failures():
    assert backoff(Backoff(), 10**6, 0.5) == 300_000


def test_jitter_spreads_runs_apart_and_is_the_same_on_each_decision():
    first = [delays(flaky(uid=f"uid-{n}"), 1)[0] for n in range(30)]
    assert 800 <= min(first) < 900 < 1100 < max(first) <= 1200
    assert delays(flaky(uid="uid-0"), 1) == first[:1]


@pytest.mark.parametrize(("asked", "waited"), [(10, 1000), (600_000, 600_000), (10**12, 86_400_000)])
def test_retry_after_lengthens_the_wait_up_to_a_day(asked, waited):
    assert delays(flaky(jitter=0), 1, retry_after=asked) == [waited]


@pytest.mark.parametrize(
    ("when", "retryable", "phase"),
    [
        (None, False, "Failed"),
        ("error.exitCode == 7", False, "Retrying"),
        ("error.exitCode == 8", True, "Failed"),
    ],
)
def test_when_replaces_the_usual_judgement(when, retryable, phase):
    run = flaky(when=when)
    run.fail("a", retryable=retryable, exit_code=7)
    assert run["a"] == f"{phase} Broken"


def test_when_cannot_add_attempts():
    assert flaky(1, "true").fail("a")[0] == "StepFailed a"


def test_a_broken_when_keeps_the_real_failure():
    run = flaky(when="error.status >= 500")
    run.fail("a")
    assert run["a"] == "Failed Broken"
    assert "retry.when failed" in run.message("a")


def test_the_idempotency_key_belongs_to_one_step_of_one_run():
    run = flaky()
    first = run.running["a"]
    delays(run, 1)
    assert (run.running["a"].number, run.running["a"].idempotency_key) == (2, first.idempotency_key)
    others = [flaky(uid="uid-2").running["a"], Run(step("b")).running["b"]]
    assert first.idempotency_key not in [each.idempotency_key for each in others]
