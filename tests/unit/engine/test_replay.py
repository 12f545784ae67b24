"""Replays from the start, the failure and the compensation, and chains of them."""

import pytest

from stepwell.engine.rules.replay import UnsafeReplayError, check_source
from stepwell.engine.rules.replay_history import Source
from tests.support.engine import Run, route, step, undoable
from tests.support.replays import UNSAFE, in_line, key, play


def test_from_the_start_runs_all_again_with_the_same_input_and_slot_and_new_keys():
    slot = {"trigger": "nightly", **dict.fromkeys(("time", "windowStart", "windowEnd"), "2029-12-31T00:00:00Z")}
    first = step("a", with_={"n": "{{ input.n }}", "uid": "{{ input.uid }}", "slot": "{{ schedule.time }}"})
    declared = {"n": {}, "uid": {"default": "{{ run.uid }}"}}
    source = Run(first, input=declared, given={"n": 3}, run={"schedule": slot})
    keys = play(source, "a")
    again = source.replay("Start")
    assert again.running["a"].input == {"n": 3, "uid": "uid-1", "slot": slot["time"]}
    assert (key(again, "a") != keys["a"], again.status["replayOf"]) == (True, "order-1")


def test_from_the_failure_keeps_results_routes_and_keys():
    first = step("a", events=["big"], next=[route("b", event="big")])
    source = Run(first, step("b", with_={"from": "{{ steps.a.output }}"}), **{"finally": [step("last")]})
    source.ok("a", 5, "big")
    keys = play(source, "!b", "last")
    again = source.replay("Failure")
    assert again.began == ["RunStarted", "StepReused a", "RouteChosen a", "AttemptStarted b"]
    assert (again["a"], again.running["b"].input, again.running["b"].number) == ("Succeeded Replayed", {"from": 5}, 1)
    new_keys = play(again, "b", "last")
    assert (again.outcome, new_keys["b"], new_keys["last"] != keys["last"]) == ("Succeeded", keys["b"], True)


def test_a_kept_output_is_shown_however_big_its_input_was():
    source = in_line(step("a", with_={"text": "x" * 9000}), step("b"))
    play(source, "a", "!b")
    assert source.replay("Failure").status["steps"]["a"]["output"] == "a"


def test_a_step_that_was_undone_runs_again_with_a_new_key_and_one_that_was_not_is_kept():
    source = in_line(undoable("a"), undoable("b"), step("c"))
    keys = play(source, "a", "b", "!c", "compensate:b", "!compensate:a")
    again = source.replay("Failure")
    new_keys = play(again, "b", "!c", "compensate:b", "compensate:a")
    assert again["a"] == "Succeeded Replayed"
    assert [name for name in new_keys if new_keys[name] == keys[name]] == ["c", "compensate:a"]


def test_a_step_that_a_cancel_stopped_keeps_its_key():
    source = Run(step("a"))
    stopped = key(source, "a")
    source.edit(cancel=True)
    assert key(source.replay("Failure"), "a") == stopped


def test_an_approval_is_not_asked_for_again():
    source = in_line(step("review", approval={"notify": {"action": "set"}}), step("b"))
    source.approve("review")
    source.fail("b")
    again = source.replay("Failure")
    assert (again.output("review"), again["notify:review"]) == (source.output("review"), "Pending")


def test_an_escalation_that_failed_is_run_again_though_the_late_step_is_kept():
    source = Run(step("a", deadline={"within": "1m", "escalate": "page"}), step("page"))
    source.wake()
    play(source, "a", "!page")
    assert list(source.replay("Failure").running) == ["page"]


def test_results_and_keys_pass_through_a_replay_that_never_reached_them():
    source = in_line(undoable("a"), step("b", irreversible=True), step("c"))
    keys = play(source, "a", "b", "!c", "compensate:a")
    second = source.replay("Failure")
    second.fail("a")
    third = second.replay("Failure")
    third.ok("a")
    assert (third.output("b"), key(third, "c")) == ("b", keys["c"])


def test_a_key_passes_through_a_replay_that_could_not_render_the_step():
    source = Run(step("a"))
    keys = play(source, "!a")
    second = source.replay("Failure", steps=[step("a", with_={"n": "{{ 1 / 0 }}"})])
    assert key(second.replay("Failure", steps=[step("a")]), "a") == keys["a"]


def test_a_step_that_was_never_given_a_key_gets_the_one_of_its_template():
    source = Run(step("a", idempotencyKey="charge-7", with_={"n": "{{ 1 / 0 }}"}))
    assert key(source.replay("Failure", steps=[step("a", idempotencyKey="charge-7")]), "a") == "charge-7"


def test_another_version_keeps_results_by_name_and_need_not_know_an_unused_input():
    source = in_line(step("a"), step("b"), input={"old": {"optional": True}})
    play(source, "a", "!b")
    steps = [step("a"), step("c", after=["a"], with_={"a": "{{ steps.a.output }}", "new": "{{ input.new }}"})]
    again = source.replay("Failure", steps=steps, input={"new": {"default": 2}})
    assert again.running["c"].input == {"a": "a", "new": 2}
    assert source.replay("Start", input={"needed": {}}).outcome == "Failed InvalidInput"


@pytest.mark.parametrize(
    ("script", "mode", "is_refused"),
    [
        (["!a"], "Start", False),
        (["a", "!pay"], "Start", True),
        (["a", "!pay"], "Failure", True),
        (["a", "pay", "!b"], "Start", True),
        (["a", "pay", "!b"], "Failure", False),
    ],
)
def test_an_irreversible_step_is_repeated_only_if_that_is_allowed(script, mode, is_refused):
    source = in_line(step("a"), step("pay", irreversible=True), step("b"))
    play(source, *script)
    again = source.replay(mode)
    assert (again.outcome, source.replay(mode, allow=True).outcome) == (UNSAFE if is_refused else "Running", "Running")
    assert not is_refused or all(part in again.status["message"] for part in ("'pay'", "allowIrreversible"))


@pytest.mark.parametrize("between", ["Start", "Failure"])
@pytest.mark.parametrize("mode", ["Start", "Failure"])
def test_an_irreversible_step_is_remembered_through_a_replay_that_never_reached_it(between, mode):
    source = in_line(undoable("a"), step("pay", irreversible=True))
    play(source, "a", "!pay", "compensate:a")
    second = source.replay(between, allow=True)
    second.fail("a")
    assert second.replay(mode).outcome == UNSAFE


@pytest.mark.parametrize(("then", "now"), [(True, False), (False, True)])
def test_a_step_is_irreversible_if_either_version_says_so(then, now):
    source = Run(step("pay", irreversible=then))
    source.ok("pay")
    assert source.replay("Start", steps=[step("pay", irreversible=now)]).outcome == UNSAFE
    assert source.replay("Start", steps=[step("other")]).outcome == "Running"


def test_from_the_compensation_retries_only_those_that_failed_with_their_keys():
    undo = {"with": {"made": "{{ steps.c.output }}", "why": "{{ run.failure.step }}"}}
    source = in_line(undoable("a"), undoable("b"), undoable("c", undo), step("d"), **{"finally": [step("last")]})
    keys = play(source, "a", "b", "c", "!d", "!compensate:c", "compensate:b", "!compensate:a", "last")
    second = source.replay("Compensation")
    assert (second.state.phase, second.running["compensate:c"].input) == ("Compensating", {"made": "c", "why": "d"})
    assert play(second, "compensate:c", "!compensate:a").items() < keys.items()
    assert second.outcome == "Failed CompensationFailed"
    third = second.replay("Compensation")
    assert play(third, "compensate:a").items() < keys.items()
    assert (third.outcome, third["last"], third.replay("Compensation").outcome) == ("Succeeded", "Pending", UNSAFE)
    assert list(third.replay("Failure").running) == ["a"]


def test_a_compensation_that_another_version_adds_is_not_one_that_failed():
    source = in_line(step("a"), undoable("b"), step("c"))
    play(source, "a", "b", "!c", "!compensate:b")
    again = source.replay("Compensation", steps=[undoable("a"), undoable("b", after=["a"])])
    again.ok("compensate:b")
    assert (again.outcome, again["compensate:a"]) == ("Succeeded", "Pending")


def test_compensations_are_retried_in_the_order_of_the_last_rollback():
    source = in_line(undoable("a"), undoable("b"), step("c"))
    play(source, "a", "b", "!c", "!compensate:b", "compensate:a")
    second = source.replay("Failure")
    play(second, "a", "b", "!c", "!compensate:b", "!compensate:a")
    assert list(second.replay("Compensation").running) == ["compensate:b"]


@pytest.mark.parametrize("script", [["a", "b"], ["a", "!b", "compensate:a"], ["!a"]])
def test_from_the_compensation_is_refused_if_none_failed(script):
    source = in_line(undoable("a"), step("b"))
    play(source, *script)
    assert source.replay("Compensation").outcome == UNSAFE


@pytest.mark.parametrize(
    ("source", "workflow", "cause"),
    [
        (lambda: Run(step("a")), "order", "has not finished"),
        (lambda: Run(step("a"), given={"stray": 1}), "order", r"never started \(InvalidInput\)"),
        (lambda: Run(step("a", action="set")), "other", "is of Workflow 'order'"),
    ],
)
def test_the_source_must_be_a_finished_run_of_the_same_workflow(source, workflow, cause):
    run = source()
    with pytest.raises(UnsafeReplayError, match=cause):
        check_source(Source(run.ref, run.state), workflow)
