import pytest

from stepwell.engine.state.reports import Progress
from tests.support.engine import START, Run, job, route, step


def test_a_sleep_ends_on_time_with_no_output():
    run = Run(step("a", sleep="{{ 30 * 3 }}s"), output={"v": "{{ steps.a.output }}"})
    assert (run.outcome, run.running, run.delay) == ("Waiting", {}, 90_000)
    assert run.wait("89999ms") == []
    assert run.wait("1ms") == ["StepSucceeded a", "RunFinished"]
    assert run.status["output"] == {"v": None}


def test_a_sleep_must_render_to_a_duration():
    run = Run(step("a", sleep="{{ 5 }}"))
    assert run["a"] == "Failed ExpressionError"
    assert "sleep: '5' is not a duration" in run.message("a")


@pytest.mark.parametrize(("timeout", "expected"), [("5s", "Failed Timeout"), ("10s", "Succeeded"), ("1m", "Succeeded")])
def test_of_a_sleep_and_its_timeout_the_earlier_wins_however_late_the_decision(timeout, expected):
    run = Run(step("a", sleep="10s", timeout=timeout))
    run.wait("1h")
    assert run["a"] == expected


def test_only_actions_have_a_timeout_by_default():
    assert (Run(step("a")).delay, Run(job()).delay) == (300_000, None)


def test_each_attempt_has_the_whole_timeout():
    run = Run(step("a", timeout="10s", retry={"maxAttempts": 2}))
    assert run.wake() == ["RetryScheduled a"]
    assert (run.wake(), run.delay) == (["AttemptStarted a"], 10_000)
    run.wake()
    assert (run["a"], run.outcome) == ("Failed Timeout", "Failed StepFailed")


@pytest.mark.parametrize(("when", "taken"), [("true", "slow"), ("false", "broken")])
def test_a_timeout_tries_its_own_routes_and_then_those_for_errors(when, taken):
    routes = [route("broken", event="error"), route("slow", event="timeout", when=when)]
    run = Run(step("a", next=routes), step("broken"), step("slow"))
    run.wake()
    assert list(run.running) == [taken]


def test_a_timeout_says_what_the_attempt_was_stuck_on():
    run = Run(job() | {"timeout": "1m"})
    run.decide(run.report("a", Progress("job-1", "Unschedulable", "no node fits")))
    run.wake()
    assert run.message("a") == "the attempt did not end within 1m; it was stuck on Unschedulable: no node fits"


def test_the_runs_timeout_cancels_everything_and_takes_no_route():
    run = Run(
        step("a", retry={"maxAttempts": 2}, next=[route("b", event="timeout")]),
        *(step("b"), step("nap", sleep="1h")),
        timeout="1m",
    )
    assert run.running["a"].deadline == START + 60_000
    assert run.wake() == ["RunHalted", "StepCancelled a", "StepCancelled nap", "StepSkipped b", "RunFinished"]
    assert (run["a"], run.outcome, run.delay) == ("Cancelled Timeout", "Failed Timeout", None)


def test_the_runs_timeout_also_ends_a_failing_run_and_keeps_its_cause():
    run = Run(step("a"), job("b"), timeout="1m")
    run.fail("a")
    run.wake()
    assert (run["b"], run.outcome) == ("Cancelled Timeout", "Failed StepFailed")
