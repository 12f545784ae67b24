"""An action that asks to be called again, or to wait for a signal; and requeue."""

import pytest

from stepwell.engine.state.reports import Awaiting, Deferral, Success
from tests.support.engine import Run, route, step

HOUR = 3_600_000


def test_a_deferral_keeps_the_attempt_and_its_key_and_gives_each_look_the_timeout():
    run = Run(step("a", timeout="1m"))
    key = run.running["a"].idempotency_key
    for looks in (1, 2):
        run.tell("a", Deferral(HOUR, "not settled"))
        assert (run.outcome, run["a"], run.delay, run.running) == ("Running", "Deferred", HOUR, {})
        assert run.status["message"].endswith("Z: not settled")
        assert run.wake() == ["AttemptResumed a"]
        look = run.running["a"]
        assert (look.number, look.deferrals, look.idempotency_key, run.delay) == (1, looks, key, 60_000)


def test_a_report_of_an_earlier_look_is_dropped():
    run = Run(step("a"))
    deferral, stale = run.report("a", Deferral(0)), run.report("a", Success())
    assert run.decide(deferral) == ["AttemptDeferred a", "AttemptResumed a"]
    assert run.decide(deferral, stale) == []


@pytest.mark.parametrize("news", [Deferral(0), Awaiting("done")])
def test_a_failing_run_does_not_wait_for_an_action(news):
    run = Run(step("a"), step("bad"))
    run.fail("bad")
    run.tell("a", news)
    assert (run.outcome, run["a"]) == ("Failed StepFailed", "Cancelled StepFailed")


def test_an_actions_wait_has_no_timeout_but_its_own_and_can_carry_an_event():
    run = Run(step("a", timeout="1m", events=["lost"], next=[route("end", event="lost")]))
    run.tell("a", Awaiting("parcel"))
    assert (run.outcome, run.delay) == ("Waiting", None)
    assert run.send("parcel", event="stolen") == ["SignalRejected"]
    run.send("parcel", {"at": "depot"}, event="lost")
    assert (run.outcome, run.output("a")) == ("Succeeded", {"at": "depot"})


def test_a_retry_after_the_waits_timeout_calls_the_action_again():
    run = Run(step("a", retry={"maxAttempts": 2}))
    run.tell("a", Awaiting("parcel", HOUR))
    assert (run.delay, run.wake()) == (HOUR, ["RetryScheduled a"])
    run.wake()
    assert run.running["a"].number == 2


@pytest.mark.parametrize("timeout", [None, 0, HOUR])
def test_a_signal_that_overtakes_the_action_is_kept_for_it(timeout):
    run = Run(step("a"))
    run.send("parcel", 1)
    run.skip("1s")
    run.tell("a", Awaiting("parcel", timeout))
    assert (run.outcome, run.output("a")) == ("Succeeded", 1)


def test_each_change_of_the_requeue_annotation_ends_backoffs_and_deferrals_but_no_sleep():
    run = Run(step("a", retry={"maxAttempts": 3}), step("b"), step("nap", sleep="1h"))
    run.fail("a")
    run.tell("b", Deferral(HOUR))
    run.requeue("1")
    assert ({name: each.number for name, each in run.running.items()}, run["nap"]) == ({"a": 2, "b": 1}, "Waiting")
    run.fail("a")
    assert run.requeue("1") == []
    assert run.requeue("2") == ["RequeueRequested", "StepRequeued a", "AttemptStarted a"]


def test_a_requeue_is_not_saved_for_later():
    run = Run(step("a"))
    run.requeue("1")
    assert run.tell("a", Deferral(HOUR)) == ["AttemptDeferred a"]


def test_a_requeue_of_a_suspended_run_takes_effect_when_it_resumes():
    run = Run(step("a"))
    run.tell("a", Deferral(HOUR))
    run.edit(suspend=True)
    run.requeue("1")
    assert (run["a"], run.delay) == ("Deferred", None)
    assert run.edit(suspend=False) == ["RunResumed", "AttemptResumed a"]
