"""What comes before the first attempt of a step with `concurrency` or `cache`."""

import pytest

from stepwell.engine.state.facts import Preflight
from stepwell.engine.state.reports import Cached, PreflightPassed, Progress
from tests.support.engine import Run, route, step, undoable
from tests.support.for_each import counts, each, finish, items, over

SLOT, CACHE = {"key": "db"}, {"key": "v1"}


def kinds(run):
    return {name: attempt.kind for name, attempt in run.running.items()}


def test_a_held_step_is_pending_and_says_why():
    run = Run(step("a", concurrency={"key": "{{ run.name }}", "limit": 3}, cache={"key": "{{ 1 }}", "maxAge": "1s"}))
    assert run.running["a"].preflight == Preflight(slot="order-1", limit=3, cache_key="1", max_age=1000)
    run.tell("a", Progress(message="waiting for order-0"))
    assert (kinds(run), run.status["steps"]["a"]["phase"]) == ({"a": "prelude"}, "Pending")
    assert "waiting for order-0" in run.status["message"]


def test_the_timeout_and_the_retries_begin_once_it_is_cleared():
    run = Run(step("a", concurrency=SLOT, timeout="1m", retry={"maxAttempts": 2}))
    assert run.wait("1h") == []
    assert run.tell("a", PreflightPassed()) == ["StepCleared a", "AttemptStarted a"]
    assert (kinds(run), run.delay) == ({"a": "action"}, 60_000)
    run.fail("a")
    assert run.wake() == ["AttemptStarted a"]
    assert run.running["a"].preflight.slot == "db"


def test_a_second_answer_of_the_prelude_is_dropped():
    run = Run(step("a", cache=CACHE))
    late = run.report("a", Cached("stale"))
    run.tell("a", PreflightPassed())
    assert run.decide(late) == []


def test_a_cached_result_routes_like_any_other():
    run = Run(step("a", cache=CACHE, events=["big"], next=[route("b", event="big", when="output == 7")]), step("b"))
    run.tell("a", Cached(7, "big"))
    assert (run["a"], run.state.step("a").attempts, list(run.running)) == ("Succeeded Cached", 0, ["b"])


def test_a_cached_result_that_no_longer_fits_fails_without_retries():
    run = Run(step("a", cache=CACHE, outputSchema={"type": "string"}, retry={"maxAttempts": 3, "when": "true"}))
    run.tell("a", Cached(7))
    assert run["a"] == "Failed InvalidOutput"
    assert "cache.key" in run.message("a")


def test_a_cached_step_is_not_undone():
    run = Run(undoable("a", cache=CACHE), step("b", after=["a"]))
    run.tell("a", Cached(7))
    run.fail("b")
    assert (run.outcome, run["compensate:a"]) == ("Failed StepFailed", "Pending")


@pytest.mark.parametrize("field", ["concurrency", "cache"])
@pytest.mark.parametrize("key", ["{{ '' }}", "{{ string(1 / 0) }}"])
def test_a_key_that_cannot_be_made_fails_the_step(field, key):
    run = Run(step("a", **{field: {"key": key}}))
    assert run["a"] == "Failed ExpressionError"
    assert f"{field}.key" in run.message("a")


def test_a_step_that_is_cleared_during_a_suspension_starts_after_it():
    run = Run(step("a", concurrency=SLOT))
    run.edit(suspend=True)
    run.tell("a", PreflightPassed())
    assert (run.running, run.delay) == ({}, None)
    run.edit(suspend=False)
    assert kinds(run) == {"a": "action"}


@pytest.mark.parametrize("stop", [lambda run: run.fail("b"), lambda run: run.edit(cancel=True)])
def test_a_run_that_stops_does_not_wait_for_a_slot(stop):
    run = Run(step("a", concurrency=SLOT), step("b"))
    stop(run)
    assert (run.state.step("a").phase, run.state.end is not None) == ("Cancelled", True)


def test_each_item_has_its_own_prelude():
    run = over(["x", "y", "z"], each(parallelism=2, cache={"key": "{{ item }}"}))
    assert [attempt.preflight.cache_key for attempt in run.running.values()] == ["x", "y"]
    run.tell("a[0]", Cached("old"))
    run.tell("a[1]", PreflightPassed())
    assert (kinds(run), counts(run)) == ({"a[1]": "action", "a[2]": "prelude"}, (3, 2, 1, 0))
    run.tell("a[2]", PreflightPassed())
    finish(run)
    assert run.output("a") == ["old", *items(1, 2)]


def test_a_failed_item_ends_those_that_are_held():
    run = over([0, 1], each(concurrency=SLOT))
    run.tell("a[0]", PreflightPassed())
    run.fail("a[0]")
    assert (run["a[1]"], run.outcome) == ("Cancelled ItemFailed", "Failed StepFailed")
