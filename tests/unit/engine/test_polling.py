"""`retry.when` on a success, `retry.within`, and `attempt`."""

import pytest

from stepwell.engine.state.reports import Awaiting, Cached, Deferral, Queued
from tests.support.engine import Run, mistakes, step, undoable

EVERY_MINUTE = {"initial": "1m", "factor": 1, "jitter": 0}
UNTIL_OK = {"maxAttempts": 2, "when": "output.status != 'ok'"}


def test_an_output_is_rejected_until_it_is_right():
    run = Run(step("a", retry=UNTIL_OK), step("b", after=["a"]))
    assert run.ok("a", {"status": "degraded"}) == ["RetryScheduled a"]
    assert (run["a"], run.output("a")) == ("Retrying OutputRejected", None)
    assert '{"status":"degraded"}' in run.message("a")
    run.wake()
    assert run.ok("a", {"status": "ok"}) == ["StepSucceeded a", "AttemptStarted b"]


def test_the_last_attempt_is_rejected_too():
    run = Run(step("a", action="set", with_={"status": "degraded"}, retry=UNTIL_OK), step("b", after=["a"]))
    run.wake()
    assert (run["a"], run["b"]) == ("Failed OutputRejected", "Skipped NotSelected")
    assert run.outcome == "Failed StepFailed"


def test_rejected_work_is_compensated_also_between_attempts():
    run = Run(undoable("a", retry=UNTIL_OK))
    run.ok("a", {"status": "degraded"})
    run.edit(cancel=True)
    assert list(run.running) == ["compensate:a"]


def test_a_condition_that_reads_error_is_not_asked_after_a_success():
    run = Run(step("a", retry={"maxAttempts": 2, "when": "output == null || error.status == 503"}))
    run.ok("a")
    assert run.outcome == "Succeeded"


@pytest.mark.parametrize(("retryable", "result"), [(True, "Retrying Broken"), (False, "Failed Broken")])
def test_a_failure_that_the_condition_cannot_judge_is_judged_as_usual(retryable, result):
    run = Run(step("a", retry=UNTIL_OK))
    run.fail("a", retryable=retryable)
    assert (run["a"], run.message("a")) == (result, "it broke")


def test_an_output_that_the_condition_cannot_judge_does_not_pass():
    run = Run(step("a", retry={"maxAttempts": 2, "when": "output != 0"}))
    run.ok("a", "0")
    assert run["a"] == "Failed ExpressionError"
    assert run.message("a").startswith("retry.when: ")


def test_a_cached_output_is_judged_too():
    run = Run(step("a", retry=UNTIL_OK, cache={"key": "k"}))
    run.tell("a", Cached({"status": "degraded"}, "ok"))
    assert run["a"] == "Failed OutputRejected"


@pytest.mark.parametrize(("status", "result"), [("ok", "Succeeded Replayed"), ("degraded", "Running")])
def test_a_replay_keeps_no_output_that_its_definition_rejects(status, result):
    run = Run(step("a"))
    run.ok("a", {"status": status})
    assert run.replay("Failure", steps=[step("a", retry=UNTIL_OK)])["a"] == result


def test_within_alone_allows_as_many_attempts_as_fit():
    run = Run(step("a", retry={"within": "150s", "backoff": EVERY_MINUTE}))
    for _ in range(2):
        assert run.fail("a") == ["RetryScheduled a"]
        run.wake()
    run.fail("a")
    assert run["a"] == "Failed Broken"
    assert run.message("a") == "it broke (not retried, because `retry.within` (150s) ran out)"


def test_within_alone_never_retries_without_a_wait():
    run = Run(step("a", retry={"within": "1m", "backoff": {"initial": "0s"}}))
    run.fail("a")
    assert run.delay == 100


def test_max_attempts_still_counts():
    run = Run(step("a", retry={"within": "1h", "maxAttempts": 1}))
    run.fail("a")
    assert run["a"] == "Failed Broken"


@pytest.mark.parametrize("news", [None, Deferral(3_600_000, "later"), Awaiting("go", None), Queued("no room")])
def test_within_ends_whatever_the_step_is_doing(news):
    run = Run(step("a", retry={"within": "90s", "backoff": EVERY_MINUTE}))
    run.fail("a")
    run.wake()
    if news:
        run.tell("a", news)
    assert run.delay == 30_000
    run.wake()
    assert (run["a"], run.outcome) == ("Failed Timeout", "Failed StepFailed")


def test_no_attempt_starts_once_an_outage_has_used_up_the_time():
    run = Run(step("a", retry={"within": "90s", "backoff": EVERY_MINUTE}))
    run.fail("a")
    assert "AttemptStarted a" not in run.wait("2m")
    assert run.message("a") == "`retry.within` (90s) ran out; before that: it broke"


def test_each_item_has_its_own_time():
    run = Run(step("a", forEach=[1, 2], parallelism=1, retry={"within": "1m"}))
    run.skip("50s")
    run.ok("a[0]")
    assert run.delay == 60_000


def test_attempt_counts_from_one():
    run = Run(step("a", with_={"n": "{{ attempt }}"}, retry={"maxAttempts": 9, "when": "attempt < 2"}))
    assert run.running["a"].input == {"n": 1}
    run.fail("a")
    run.wake()
    assert run.running["a"].input == {"n": 2}
    run.fail("a")
    assert run["a"] == "Failed Broken"


def test_a_steps_condition_has_no_attempt():
    assert mistakes(step("a", when="attempt == 1")) == ["InvalidExpression steps[0].when"]
