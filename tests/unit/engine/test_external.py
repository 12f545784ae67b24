"""What a failing run does with work that is on a queue."""

from stepwell.engine.state.reports import Progress
from tests.support.engine import Run, step


def test_a_failing_run_waits_for_claimed_work_alone():
    run = Run(step("a"), *({"name": name, "external": {"queue": "q"}} for name in ("claimed", "unclaimed")))
    run.tell("claimed", Progress(claim="hash worker"))
    run.fail("a")
    assert (run["claimed"], run["unclaimed"]) == ("Running", "Cancelled StepFailed")
    run.tell("claimed", Progress(message="the claim expired"))
    assert run.outcome == "Failed StepFailed"


def test_a_timeout_says_that_no_worker_had_the_step():
    run = Run({"name": "a", "external": {"queue": "q"}, "timeout": "1m"})
    run.tell("a", Progress(message="waiting for a worker on queue q"))
    run.wait("1m")
    assert run.message("a") == "the attempt did not end within 1m; it was waiting for a worker on queue q"
