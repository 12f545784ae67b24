"""What a replay runs again after a fix, a change of input or a second try of an earlier step, and with which keys."""

import pytest

from tests.support.engine import Run, route, step, undoable
from tests.support.replays import UNSAFE, WORKSPACE, in_line, key, play

KEPT = "Succeeded Replayed"
AMOUNT = {"input": {"amount": {"default": 5}, "note": {"default": "x"}}}


def script(name, text="true", **fields):
    return step(name, job={"image": "busybox", "script": text}, **fields)


def billed_in_part(**post):
    source = in_line(step("bill", forEach=["a", "b"], continueOnError=True), step("post", **post), step("last"))
    return source, play(source, "bill[0]", "!bill[1]", "post", "last")


def test_what_follows_an_item_that_ran_again_runs_again_and_gets_a_new_key_only_for_a_new_request():
    source, keys = billed_in_part(with_={"all": "{{ steps.bill.output }}"})
    again = source.replay("Failure")
    new_keys = play(again, "bill[1]", "post", "last")
    assert (again["bill[0]"], again.state.step("post").input) == (KEPT, {"all": ["bill[0]", "bill[1]"]})
    assert [name for name in new_keys if new_keys[name] == keys[name]] == ["bill[1]", "last"]


def test_a_step_that_a_cancelled_replay_did_not_get_to_is_not_kept_by_the_next():
    second = billed_in_part()[0].replay("Failure")
    second.edit(suspend=True)
    second.ok("bill[1]")
    second.edit(cancel=True)
    third = second.replay("Failure")
    assert (third["bill[1]"], list(third.running)) == (KEPT, ["post"])


def test_a_step_runs_again_across_a_skipped_one_and_another_branch_is_kept():
    steps = [step("a", continueOnError=True), step("b", after=["a"], when="false"), step("c", after=["b"])]
    source = Run(*steps, step("aside"))
    play(source, "!a", "c", "aside")
    again = source.replay("Failure")
    play(again, "a", "c")
    assert (again.outcome, again["aside"]) == ("Succeeded", KEPT)


def test_a_step_that_a_route_leads_to_runs_again():
    source = Run(step("a", next=[route("b"), route("b", event="error")]), step("b"))
    play(source, "!a", "b")
    again = source.replay("Failure")
    again.ok("a")
    assert list(again.running) == ["b"]


@pytest.mark.parametrize(
    "fields",
    [{"with_": {"id": "{{ run.uid }} {{ now }}"}}, {"when": "run.uid == 'uid-1'"}, {"idempotencyKey": "{{ run.uid }}"}],
)
def test_the_runs_own_name_and_time_are_no_change(fields):
    run = in_line(step("a", **fields), step("b", with_={"id": "{{ run.uid }}"}))
    keys = play(run, "a", "!b")
    for _ in range(2):
        run = run.replay("Failure")
        assert (run["a"], play(run, "!b")["b"]) == (KEPT, keys["b"])


@pytest.mark.parametrize(
    ("edited", "is_kept"),
    [
        (script("a", "echo fixed"), False),
        (script("a", with_={"n": 1}), False),
        (step("a"), False),
        (script("a", outputSchema={"type": "integer"}), False),
        (script("a", timeout="1h", retry={"maxAttempts": 3}, compensate={"action": "work"}), True),
    ],
)
def test_a_step_whose_work_was_edited_runs_again(edited, is_kept):
    source = in_line(script("a"), step("b"))
    play(source, "a", "!b")
    again = source.replay("Failure", steps=[edited, step("b", after=["a"])])
    assert list(again.running) == ["b" if is_kept else "a"]


def test_a_failed_step_keeps_its_key_unless_it_now_asks_for_something_else():
    source = Run(step("a", with_={"n": "{{ input.amount }}"}), **AMOUNT)
    first = play(source, "!a")["a"]
    patient = step("a", with_={"n": "{{ input.amount }}"}, timeout="1h")
    assert key(source.replay("Failure", given={"note": "y"}, steps=[patient]), "a") == first
    changed = source.replay("Failure", given={"amount": 6})
    second = play(changed, "!a")["a"]
    assert (second != first, key(changed.replay("Failure"), "a")) == (True, second)


@pytest.mark.parametrize("read", ["attempt", "steps.first.finishedAt", "steps.first", "run.labels"])
def test_attempts_and_the_times_of_steps_are_no_change(read):
    reader = step("a", with_={"v": f"{{{{ {read} }}}}"}, retry={"maxAttempts": 2})
    source = in_line(step("first"), reader, step("b"))
    source.skip("1m")
    play(source, "first", "!a")
    source.wake()
    play(source, "a", "!b")
    assert source.replay("Failure")["a"] == KEPT


def test_a_secret_in_the_request_is_no_change():
    call = step("a", action="http", with_={"url": "https://chat.example/{{ secret('chat', 'hook') }}"})
    source = in_line(call, step("b"))
    play(source, "a", "!b")
    assert source.replay("Failure")["a"] == KEPT


def test_only_the_steps_whose_rendered_input_has_changed_run_again():
    reads = {"big": "input.amount > 1", "exact": "input.amount", "noted": "input.note"}
    steps = [step(name, with_={"v": f"{{{{ {read} }}}}"}) for name, read in reads.items()]
    in_job = step("job", job={"image": "busybox", "args": ["{{ input.amount }}"]})
    source = Run(*steps, in_job, given={"note": "mine"}, **AMOUNT)
    play(source, *reads, "job")
    again = source.replay("Failure", given={"amount": 6})
    assert (list(again.running), again.state.started.input) == (["exact", "job"], {"amount": 6, "note": "mine"})
    assert source.replay("Failure", given={"stray": 1}).outcome == "Failed InvalidInput"


def test_only_the_items_whose_input_has_changed_run_again():
    each = step("a", forEach=["x", "y"], with_={"n": "{{ input.ns[index] }}"})
    source = Run(each, input={"ns": {}}, given={"ns": [1, 2]})
    play(source, "a[0]", "a[1]")
    assert list(source.replay("Failure", given={"ns": [1, 3]}).running) == ["a[1]"]


def test_a_step_that_the_new_input_turns_off_is_skipped_and_its_reader_runs_again():
    source = in_line(step("a", when="input.amount > 1"), step("b", with_={"v": "{{ steps.a.output }}"}), **AMOUNT)
    play(source, "a", "b")
    again = source.replay("Failure", given={"amount": 0})
    assert (again["a"], again.running["b"].input) == ("Skipped ConditionFalse", {"v": None})


def test_an_approval_does_not_cover_another_input():
    source = in_line(step("review", approval={}), step("pay", with_={"n": "{{ input.amount }}"}), **AMOUNT)
    source.approve("review")
    source.fail("pay")
    assert source.replay("Failure", given={"amount": 5})["review"] == KEPT
    assert source.replay("Failure", given={"amount": 5000})["review"] == "Waiting"


def test_from_a_step_runs_it_and_what_follows_with_new_keys():
    source = in_line(step("a"), step("b"), step("c"), step("d"))
    keys = play(source, "a", "b", "c", "!d")
    again = source.replay("Step", step="b")
    new_keys = play(again, "b", "c", "d")
    assert (again["a"], [name for name in new_keys if new_keys[name] == keys[name]]) == (KEPT, ["d"])


@pytest.mark.parametrize(("chosen", "running"), [("a", ["a[0]", "a[1]"]), ("a[1]", ["a[1]"])])
def test_from_a_step_takes_a_list_or_one_item(chosen, running):
    source = Run(step("a", forEach=[1, 2]))
    play(source, "a[0]", "a[1]")
    assert list(source.replay("Step", step=chosen).running) == running


@pytest.mark.parametrize(("chosen", "said"), [("biuld", "'build'"), ("build[3]", "never ran")])
def test_from_an_unknown_step_is_refused(chosen, said):
    again = Run(step("build", action="set")).replay("Step", step=chosen)
    assert (again.outcome, said in again.status["message"]) == (UNSAFE, True)


@pytest.mark.parametrize("how", [{"step": "a"}, {"step": "pay"}, {"given": {"amount": 6}}, {"given": {"note": "y"}}])
def test_a_change_that_would_repeat_an_irreversible_step_is_refused_before_anything_runs(how):
    pay = step("pay", irreversible=True, with_={"n": "{{ input.amount }}"})
    source = in_line(step("a", with_={"note": "{{ input.note }}"}), pay, **AMOUNT)
    play(source, "a", "pay")
    mode = "Step" if "step" in how else "Failure"
    refused = source.replay(mode, **how)
    assert (refused.outcome, refused.began) == (UNSAFE, ["RunFinished"])
    assert source.replay(mode, allow=True, **how).outcome == "Running"


@pytest.mark.parametrize(("hold", "outcome", "paid"), [("hold", "Running", KEPT), ("another", UNSAFE, UNSAFE)])
def test_an_irreversible_step_after_an_undone_one_is_kept_only_if_it_asks_for_the_same(hold, outcome, paid):
    pay = step("pay", irreversible=True, continueOnError=True, with_={"for": "{{ steps.hold.output }}"})
    source = in_line(undoable("hold", {"action": "set"}), pay, step("ship"))
    play(source, "hold", "pay", "!ship")
    again = source.replay("Failure")
    again.ok("hold", hold)
    assert (again.outcome, again["pay"]) == (outcome, paid)


def test_a_compensation_that_was_fixed_gets_a_new_key():
    source = in_line(undoable("a", {"with": {"id": 1}}), step("b"))
    keys = play(source, "a", "!b", "!compensate:a")
    fixed = source.replay("Compensation", steps=[undoable("a", {"with": {"id": 2}})])
    assert key(fixed, "compensate:a") != keys["compensate:a"]


def test_a_chain_of_replays_has_the_first_runs_workspace_while_it_keeps_a_job():
    run = in_line(script("a"), script("b"), workspace=WORKSPACE)
    play(run, "a", "!b")
    for _ in range(2):
        fresh = run.replay("Start"), run.replay("Step", step="a")
        assert [each.running["a"].workspace_maker for each in fresh] == [each.ref for each in fresh]
        run = run.replay("Failure")
        assert run.running["b"].workspace_maker.uid == "uid-1"
        run.fail("b")


@pytest.mark.parametrize(("last", "is_needed"), [(step("b"), False), (script("b"), True)])
def test_the_workspace_is_needed_only_if_a_job_may_run(last, is_needed):
    source = in_line(script("a"), last, workspace=WORKSPACE)
    play(source, "a", "!b")
    assert source.replay("Failure").state.started.replay.workspace.is_needed is is_needed


def test_a_compensating_job_has_the_workspace_too():
    source = in_line(script("a", compensate={"job": {"image": "busybox"}}), step("b"), workspace=WORKSPACE)
    play(source, "a", "!b", "!compensate:a")
    assert source.replay("Compensation").running["compensate:a"].workspace_maker == source.ref


def test_fields_that_run_has_gained_since_the_source_was_stored_are_no_change():
    source = in_line(step("a", with_={"run": "{{ run }}"}), step("b"))
    play(source, "a", "!b")
    stored = source.state.step("a").input["run"]
    del stored["labels"], stored["metadata"]
    assert source.replay("Failure")["a"] == KEPT
