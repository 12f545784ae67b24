import pytest

from tests.support.engine import Run, route, step

SCHEMA = {"type": "object", "required": ["id"], "properties": {"id": {"type": "integer"}}}


def test_an_output_that_matches_its_schema_is_kept():
    run = Run(step("a", outputSchema=SCHEMA), output={"ids": ["{{ steps.a.output.id }}"], "fixed": 1})
    run.ok("a", {"id": 7})
    assert run.status["output"] == {"ids": [7], "fixed": 1}


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (None, 'not of type "object"'),
        ({"id": "7"}, "output.id"),
        ({"id": float("nan")}, "output.id is NaN"),
        ({"id": b"7"}, "output.id is a bytes"),
    ],
)
def test_a_bad_output_fails_the_step_and_is_not_retried(output, cause):
    run = Run(step("a", outputSchema=SCHEMA, retry={"maxAttempts": 3}))
    run.ok("a", output)
    assert run["a"] == "Failed InvalidOutput"
    assert cause in run.message("a")


def test_a_pure_action_is_checked_too():
    assert Run(step("a", action="set", outputSchema=SCHEMA))["a"] == "Failed InvalidOutput"


def test_a_step_that_never_ran_gives_null():
    run = Run(step("a", next=[route("b", event="error")]), step("b"), output={"v": "{{ steps.b.output }}"})
    run.ok("a")
    assert run.status["output"] == {"v": None}


def test_a_failed_run_has_no_output():
    run = Run(step("a"), output={"fixed": 1})
    run.fail("a")
    assert "output" not in run.status


@pytest.mark.parametrize(("end", "keep_for"), [(Run.ok, 0), (Run.fail, 86_400_000)])
def test_the_ending_chooses_the_retention(end, keep_for):
    run = Run(step("a"), retention={"succeeded": "0s", "failed": "1d"})
    end(run, "a")
    assert run.state.end.keep_for == keep_for
