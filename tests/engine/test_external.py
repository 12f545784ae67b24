"""What a failing run does with work that is on a queue."""

from stepwell.engine.reports import Progress
from tests.engine.harness import Run, step


def test_a_failing_run_waits_for_claimed_work_alone():
    run = Run(step("a"), *({"name": name, "external": {"queue": "q"}} for name in ("claimed", "unclaimed")))
    run.tell("claimed", Progress(claim="hash worker"))
    run.fail("a")
    assert (run["claimed"], run["unclaimed"]) == ("Running", "Cancelled StepFailed")
    run.tell("claimed", Progress(message="the claim expired"))
    assert run.outcome == "Failed StepFailed"
