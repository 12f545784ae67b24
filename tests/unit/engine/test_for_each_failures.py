"""Items that fail, are stopped, are undone or are replayed."""

import pytest

from tests.support.engine import route, step
from tests.support.for_each import counts, each, finish, items, over, succeed_running

UNDO = {"action": "work", "with": {"v": "{{ item }}", "n": "{{ index }}"}}


def keys(run):
    return {name: attempt.idempotency_key for name, attempt in run.running.items()}


def test_each_item_has_its_own_retries():
    run = over([0, 1], each(retry={"maxAttempts": 2}))
    first = keys(run)
    assert run.fail("a[0]") == ["RetryScheduled a[0]"]
    run.wait("2s")
    assert run.fail("a[1]") == ["RetryScheduled a[1]"]
    run.wait("2s")
    assert keys(run) == first
    assert [attempt.number for attempt in run.running.values()] == [2, 2]
    succeed_running(run)
    assert (run.outcome, counts(run)) == ("Succeeded", (2, 0, 2, 0))


def test_a_retry_condition_may_read_the_item():
    run = over([True, False], each(retry={"maxAttempts": 2, "when": "item"}, continueOnError=True))
    run.fail("a[0]")
    run.fail("a[1]")
    assert (run["a[0]"], run["a[1]"]) == ("Retrying Broken", "Failed Broken")


def test_the_first_failure_starts_no_more_and_lets_running_items_finish():
    run = over([0] * 5, each(parallelism=3, retry={"maxAttempts": 2}))
    run.fail("a[2]")
    run.fail("a[1]", message="no stock", retryable=False)
    assert (list(run.running), run.state.step("a[2]").phase) == (["a[0]"], "Cancelled")
    run.ok("a[0]")
    assert (run.outcome, run["a"], counts(run)) == ("Failed StepFailed", "Failed Broken", (5, 0, 1, 1))
    assert "no stock" in run.status["message"]
    assert "1" in run.message("a")
    assert "a[3]" not in run.state.steps


def test_a_template_that_fails_for_one_item_fails_that_item():
    run = over([{"id": 1}, {}], each(with_={"v": "{{ item.id }}"}, continueOnError=True))
    assert (run["a[0]"], run["a[1]"]) == ("Running", "Failed ExpressionError")
    assert "item.id" in run.message("a[1]")


def test_continue_on_error_runs_every_item_and_gives_null_for_the_failed():
    after = step("b", after=["a"], with_={"all": "{{ steps.a.output }}"})
    run = over([0] * 3, each(parallelism=1, continueOnError=True), after)
    run.ok("a[0]", "x")
    run.fail("a[1]")
    run.ok("a[2]", "z")
    assert (run.running["b"].input, counts(run)) == ({"all": ["x", None, "z"]}, (3, 0, 2, 1))
    run.ok("b")
    assert run.outcome == "Succeeded"


def test_an_error_route_is_taken_once_with_the_first_failure():
    routes = [route("mend", event="error", when="error.status == 404")]
    run = over([0] * 3, each(parallelism=2, next=routes), step("mend"))
    run.fail("a[1]", status=404)
    assert list(run.running) == ["a[0]"]
    run.fail("a[0]", status=500)
    assert finish(run) == ["mend"]
    assert run.outcome == "Succeeded"


def test_a_timeout_is_for_each_attempt_of_each_item():
    run = over([0, 1], each(parallelism=1, timeout="1m", next=[route("late", event="timeout")]), step("late"))
    run.skip("50s")
    run.ok("a[0]")
    assert run.delay == 60_000
    run.wake()
    assert (run["a[1]"], list(run.running)) == ("Failed Timeout", ["late"])


def test_a_rejected_item_ends_the_other_gates():
    run = over([0, 1], each(approval={}, next=[route("sorry", event="rejected")]), step("sorry"))
    run.approve("a", event="rejected", index=1)
    assert (run.state.step("a[0]").phase, list(run.running)) == ("Cancelled", ["sorry"])


def test_another_steps_failure_closes_the_window():
    run = over([0] * 3, each(parallelism=1), step("b"))
    run.fail("b")
    assert finish(run) == ["a[0]"]
    assert (run.outcome, run.state.step("a").phase, run.state.open) == ("Failed StepFailed", "Cancelled", ())


def test_a_suspension_holds_the_window():
    run = over([0] * 3, each(parallelism=2))
    run.edit(suspend=True)
    succeed_running(run)
    assert (run.outcome, run.running, run.delay, counts(run)) == ("Suspended", {}, None, (3, 0, 2, 0))
    run.edit(suspend=False)
    assert finish(run) == ["a[2]"]


@pytest.mark.parametrize(
    ("stop", "phase"), [(lambda run: run.edit(cancel=True), "Cancelled"), (lambda run: run.wait("2m"), "Failed")]
)
def test_a_stop_cancels_open_items_and_undoes_only_those_that_succeeded(stop, phase):
    run = over([0] * 5, each(parallelism=2, compensate=UNDO), timeout="1m")
    run.ok("a[1]")
    stop(run)
    assert [run.state.step(name).phase for name in ["a", *items(0, 2)]] == ["Cancelled"] * 3
    assert finish(run) == ["compensate:a[1]"]
    assert (run.status["phase"], counts(run)) == (phase, (5, 0, 1, 0))


def test_finally_may_fan_out_after_a_cancel():
    run = over([0] * 3, step("a"), **{"finally": [each("f", parallelism=2), step("g")]})
    run.edit(cancel=True)
    assert list(run.running) == items(0, 1, of="f")
    assert finish(run) == [*items(0, 1, 2, of="f"), "g"]
    assert (run.status["phase"], run.output("f")) == ("Cancelled", items(0, 1, 2, of="f"))


def test_a_failed_item_of_finally_fails_the_run_and_the_next_step_runs():
    run = over([0] * 3, step("a", action="set"), **{"finally": [each("f", parallelism=1), step("g")]})
    run.fail("f[0]")
    assert finish(run) == ["g"]
    assert run.outcome == "Failed StepFailed"


def test_items_and_steps_are_undone_one_at_a_time_the_last_to_finish_first():
    run = over(["x", "y", "z"], each(compensate=UNDO), step("b", compensate={"action": "work"}), step("c"))
    for name in ("a[2]", "b", "a[0]", "a[1]"):
        run.ok(name)
    run.fail("c")
    assert {name: attempt.input for name, attempt in run.running.items()} == {"compensate:a[1]": {"v": "y", "n": 1}}
    assert finish(run) == [f"compensate:{name}" for name in ("a[1]", "a[0]", "b", "a[2]")]


def half_undone():
    run = over(["x", "y", "z"], each(parallelism=1, compensate=UNDO))
    run.ok("a[0]", 0)
    run.ok("a[1]", 1)
    run.fail("a[2]")
    undo_keys = keys(run)
    run.fail("compensate:a[1]")
    run.ok("compensate:a[0]")
    assert run.outcome == "Failed CompensationFailed"
    return run, undo_keys


def test_a_replay_of_compensation_retries_only_the_items_whose_undoing_failed():
    source, undo_keys = half_undone()
    run = source.replay("Compensation")
    assert (keys(run), run.running["compensate:a[1]"].input) == (undo_keys, {"v": "y", "n": 1})
    assert (finish(run), run.outcome) == (["compensate:a[1]"], "Succeeded")


@pytest.mark.parametrize("values", [[], ["x", "y"]])
def test_a_replay_of_compensation_reads_a_list_in_which_no_item_succeeded(values):
    undo = {"action": "work", "with": {"count": "{{ size(steps.a.output) }}"}}
    run = over(values, each(continueOnError=True), step("b", after=["a"], compensate=undo), step("c", after=["b"]))
    for name in items(*range(len(values))):
        run.fail(name)
    run.ok("b")
    run.fail("c")
    for _ in range(2):
        run.fail("compensate:b")
        run = run.replay("Compensation")
        assert [attempt.input for attempt in run.running.values()] == [{"count": len(values)}]


def test_a_replay_of_compensation_is_refused_if_only_an_earlier_run_has_the_items():
    first = over(
        ["x"], step("b", compensate={"action": "work"}), each(after=["b"], compensate=UNDO), step("c", after=["a"])
    )
    first.ok("b")
    first.ok("a[0]")
    first.fail("c")
    first.fail("compensate:a[0]")
    first.ok("compensate:b")
    second = first.replay("Failure")
    second.fail("b")
    refused = second.replay("Compensation")
    assert refused.outcome == "Failed UnsafeReplay"
    assert "'compensate:a[0]'" in refused.status["message"]
    assert finish(first.replay("Compensation")) == ["compensate:a[0]"]


def test_a_replay_from_failure_repeats_the_items_that_were_undone():
    run = half_undone()[0].replay("Failure")
    assert finish(run) == items(0, 2)
    assert run.output("a") == ["a[0]", 1, "a[2]"]


def partly_done(**fields):
    run = over([0] * 3, each(parallelism=2, **fields))
    first = keys(run)
    run.fail("a[0]")
    run.ok("a[1]", "kept")
    return run, first


def test_a_replay_from_failure_keeps_results_and_keys():
    source, first = partly_done()
    run = source.replay("Failure")
    assert (run["a[1]"], keys(run)["a[0]"]) == ("Succeeded Replayed", first["a[0]"])
    assert finish(run) == items(0, 2)
    assert (run.output("a"), counts(run)) == (["a[0]", "kept", "a[2]"], (3, 0, 3, 0))


def test_a_replay_from_the_start_keeps_nothing():
    source, first = partly_done()
    run = source.replay("Start")
    assert not set(keys(run).values()) & set(first.values())
    assert finish(run) == items(0, 1, 2)


def test_a_step_whose_items_all_succeeded_is_kept_through_a_chain_of_replays():
    run = over([0, 1], each(), step("b", after=["a"], with_={"all": "{{ steps.a.output }}"}))
    succeed_running(run)
    for _ in range(2):
        run.fail("b")
        run = run.replay("Failure")
        assert {name: attempt.input for name, attempt in run.running.items()} == {"b": {"all": items(0, 1)}}


def test_kept_items_are_undone_if_the_replay_fails():
    source = over([0, 1], each(compensate=UNDO), step("b", after=["a"]))
    succeed_running(source)
    source.fail("b")
    source.fail("compensate:a[1]")
    source.fail("compensate:a[0]")
    run = source.replay("Failure")
    run.fail("b")
    assert sorted(finish(run)) == items(0, 1, of="compensate:a")


def test_a_replay_does_not_give_an_item_the_result_of_a_different_one():
    source, _ = partly_done(with_={"v": "{{ item }}"})
    run = source.replay("Failure", steps=[each(forEach="{{ [0, 7, 0] }}", with_={"v": "{{ item }}"})])
    assert finish(run) == items(0, 1, 2)


@pytest.mark.parametrize("mode", ["Start", "Failure"])
def test_a_replay_that_would_repeat_an_irreversible_item_is_refused(mode):
    source, _ = partly_done(irreversible=True)
    assert source.replay(mode).outcome == "Failed UnsafeReplay"
    assert "a[0]" in source.replay(mode, allow=True).running


def test_irreversible_items_that_all_succeeded_do_not_hinder_a_replay_from_failure():
    source = over([0, 1], each(irreversible=True), step("b", after=["a"]))
    succeed_running(source)
    source.fail("b")
    assert finish(source.replay("Failure")) == ["b"]
