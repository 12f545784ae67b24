from stepwell.engine.state.reports import Fault, Success
from tests.support.engine import Run, route, step


def test_retries_come_before_error_routes_and_those_before_continue_on_error():
    routes = [route("next"), route("handler", event="error")]
    run = Run(step("a", retry={"maxAttempts": 2}, continueOnError=True, next=routes), step("next"), step("handler"))
    assert run.fail("a") == ["RetryScheduled a"]
    run.wake()
    assert run.fail("a") == ["StepFailed a", "RouteChosen a", "StepSkipped next", "AttemptStarted handler"]


def test_continue_on_error_leaves_the_step_failed_and_the_run_sound():
    run = Run(step("a", continueOnError=True), step("b", after=["a"]))
    assert run.fail("a") == ["StepFailed a", "FailureTolerated a", "AttemptStarted b"]
    run.ok("b")
    assert (run["a"], run.outcome) == ("Failed Broken", "Succeeded")


def test_a_failure_ends_waits_starts_nothing_and_lets_attempts_finish():
    run = Run(
        *(step("bad"), step("busy"), step("nap", sleep="1h")),
        *(step("flaky", retry={"maxAttempts": 2}), step("later", after=["busy"])),
    )
    run.fail("flaky")
    assert run.fail("bad") == ["StepFailed bad", "RunHalted bad", "StepCancelled nap", "StepCancelled flaky"]
    assert (list(run.running), run.status["phase"]) == (["busy"], "Running")
    assert run.ok("busy") == ["StepSucceeded busy", "StepSkipped later", "RunFinished"]
    assert (run["later"], run.outcome) == ("Skipped NotSelected", "Failed StepFailed")
    assert run.status["message"] == "step 'bad' failed (Broken): it broke"
    assert run.status["progress"] == "2/5"


def test_the_first_failure_stands_and_later_ones_are_not_retried_or_routed():
    run = Run(step("a"), step("b", retry={"maxAttempts": 3}, next=[route("c", event="error")]), step("c"))
    run.fail("a")
    assert run.fail("b") == ["StepFailed b", "StepSkipped c", "RunFinished"]
    assert "'a'" in run.status["message"]


def test_a_success_that_arrives_with_a_failure_starts_nothing():
    run = Run(step("a"), step("b"), step("c", after=["a"]))
    run.decide(run.report("a", Success()), run.report("b", Fault("Broken", "it broke")))
    assert (run["a"], run["c"]) == ("Succeeded", "Skipped NotSelected")


def test_a_retry_does_not_start_in_the_decision_that_fails_the_run():
    run = Run(step("a", retry={"maxAttempts": 2}), step("b", timeout="2s"))
    run.fail("a")
    assert run.wait("1m") == ["StepFailed b", "RunHalted b", "StepCancelled a", "RunFinished"]


def test_a_template_that_fails_is_the_steps_failure_and_is_not_retried():
    run = Run(step("a", with_={"v": ["{{ 1 / 0 }}"]}, retry={"maxAttempts": 3}))
    assert (run["a"], run.outcome) == ("Failed ExpressionError", "Failed StepFailed")
    assert run.message("a").startswith("with.v[0]: ")
