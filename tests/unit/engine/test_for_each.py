"""Items: their order, their window, and every kind of step that can have them."""

import pytest

from stepwell.api.values import to_json
from stepwell.engine.state.reports import Deferral, Fault
from tests.support.engine import route, step
from tests.support.for_each import counts, each, finish, items, over, succeed_running

WORKING_KINDS = {
    "action": {"action": "work"},
    "job": {"job": {"image": "busybox"}},
    "workflow": {"workflow": {"name": "child"}},
    "external": {"external": {"queue": "gpu"}},
}
WAITING_KINDS = {"sleep": {"sleep": "1m"}, "signal": {"signal": {}}, "approval": {"approval": {}}}
KINDS = WORKING_KINDS | WAITING_KINDS | {"set": {"action": "set"}}


@pytest.mark.parametrize("kind", WORKING_KINDS)
def test_outputs_are_in_the_order_of_the_items_however_they_end(kind):
    run = over(["x", "y", "z"], each(**WORKING_KINDS[kind], with_={"v": "{{ item }}", "n": "{{ index }}"}))
    assert [(name, attempt.kind, attempt.input) for name, attempt in run.running.items()] == [
        (f"a[{n}]", kind, {"v": v, "n": n}) for n, v in enumerate("xyz")
    ]
    for n in (2, 0, 1):
        assert run["a"] == "Running"
        run.ok(f"a[{n}]", n * 10)
    assert (run.outcome, run.output("a")) == ("Succeeded", [0, 10, 20])


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_list_succeeds_at_once(kind):
    run = over([], each(**KINDS[kind]), output={"all": "{{ steps.a.output }}"})
    assert (run.outcome, run.status["output"], counts(run)) == ("Succeeded", {"all": []}, (0, 0, 0, 0))


@pytest.mark.parametrize("value", ["abc", 3, {"k": 1}, True])
def test_what_is_not_a_list_fails_the_step(value):
    run = over(value, each(retry={"maxAttempts": 3}))
    assert (run.outcome, run["a"]) == ("Failed StepFailed", "Failed ExpressionError")
    assert "forEach" in run.message("a")
    assert "list" in run.message("a")


def test_equal_and_null_items_are_each_run_under_their_own_key():
    run = over([None, None, 1, 1], each(with_={"v": "{{ item }}"}))
    assert [attempt.input["v"] for attempt in run.running.values()] == [None, None, 1, 1]
    assert len({attempt.idempotency_key for attempt in run.running.values()}) == 4


def test_an_idempotency_key_may_read_the_item():
    run = over(["x", "y"], each(idempotencyKey="charge-{{ item }}"))
    assert [attempt.idempotency_key for attempt in run.running.values()] == ["charge-x", "charge-y"]


def test_a_window_moves_on_as_any_item_ends():
    run = over([0] * 5, each(parallelism=2))
    assert (list(run.running), counts(run)) == (items(0, 1), (5, 2, 0, 0))
    run.ok("a[1]")
    assert (list(run.running), counts(run)) == (items(0, 2), (5, 2, 1, 0))
    succeed_running(run)
    assert (list(run.running), counts(run)) == (items(3, 4), (5, 2, 3, 0))


def test_the_window_is_a_hundred_unless_set():
    assert list(over([0] * 101).running) == items(*range(100))


@pytest.mark.parametrize("news", [Fault("Broken", "", True), Deferral(1000)])
def test_an_item_that_will_be_tried_again_keeps_its_place(news):
    run = over([0, 1], each(parallelism=1, retry={"maxAttempts": 2}))
    run.tell("a[0]", news)
    assert run.running == {}
    assert finish(run) == items(0, 1)


def test_set_items_pass_through_the_window():
    run = over(list(range(250)), each(action="set", parallelism=7, with_={"v": "{{ item * 2 }}"}))
    finish(run)
    assert run.output("a") == [{"v": n * 2} for n in range(250)]


def test_each_item_sleeps_for_its_own_time():
    run = over(["2m", "1m"], each(sleep="{{ item }}"))
    assert (run.outcome, run.delay) == ("Waiting", 60_000)
    run.wake()
    assert (run["a[0]"], run["a[1]"]) == ("Waiting", "Succeeded")
    run.wake()
    assert (run.outcome, run.output("a")) == ("Succeeded", [None, None])


def test_a_jobs_fields_read_the_item():
    run = over(["x", "y"], each(job={"image": "busybox", "args": ["{{ index }}-{{ item }}"]}))
    assert [attempt.container["args"] for attempt in run.running.values()] == [["0-x"], ["1-y"]]


def test_routes_and_later_steps_see_the_whole_list():
    routes = [route("b", when="output == ['a[0]', 'a[1]']"), route("end")]
    run = over([0, 1], each(next=routes), each("b", forEach="{{ steps.a.output }}", with_={"v": "{{ item }}"}))
    succeed_running(run)
    assert [attempt.input["v"] for attempt in run.running.values()] == items(0, 1)
    assert run.status["progress"] == "1/2"


def test_a_false_condition_skips_the_step_before_its_list_is_read():
    run = over("not a list", each(when="false"))
    assert (run.outcome, run["a"], run.output("a")) == ("Succeeded", "Skipped ConditionFalse", None)


def test_an_output_schema_is_for_each_item():
    run = over([0, 1], each(outputSchema={"type": "integer"}, continueOnError=True))
    run.ok("a[0]", 1)
    run.ok("a[1]", "two")
    assert (run["a[0]"], run["a[1]"]) == ("Succeeded", "Failed InvalidOutput")


def test_a_signal_with_an_index_goes_to_that_item_and_waits_for_it():
    run = over([0, 1, 2], each(signal={}, parallelism=2))
    run.send("a", "third", index=2)
    assert (run.rejection, counts(run)) == (None, (3, 2, 0, 0))
    run.send("a", "second", index=1)
    assert (run["a[0]"], run["a[2]"]) == ("Waiting", "Succeeded")
    run.send("a", "first", index=0)
    assert run.output("a") == ["first", "second", "third"]


def test_signals_with_no_index_go_to_the_items_in_order():
    run = over([0, 1], each(signal={}))
    run.decide(signals=[run.signal("a", "first"), run.signal("a", "second")])
    assert run.output("a") == ["first", "second"]


def test_each_item_has_its_own_gate_and_notification():
    gate = {"message": "ship {{ item }}?", "notify": {"action": "work", "with": {"v": "{{ item }}"}}}
    run = over(["x", "y"], each(approval=gate))
    assert {name: attempt.input["v"] for name, attempt in run.running.items()} == {
        "notify:a[0]": "x",
        "notify:a[1]": "y",
    }
    assert "ship y?" in run.message("a[1]")
    succeed_running(run)
    run.approve("a", "bob", index=1)
    assert (run["a[0]"], run["a[1]"]) == ("Waiting", "Succeeded")
    run.approve("a", "ada", index=0)
    assert [output["by"][0]["actor"] for output in run.output("a")] == ["ada", "bob"]


@pytest.mark.parametrize("where", [{}, {"index": 1}, {"index": 9}], ids=["no-index", "not-open", "no-such-item"])
def test_an_approval_must_name_an_open_gate(where):
    run = over([0, 1], each(approval={}, parallelism=1))
    run.approve("a", **where)
    assert run.rejection is not None
    assert run["a[0]"] == "Waiting"


def test_a_deadline_is_for_the_whole_step():
    run = over([0, 1], each(parallelism=1, deadline={"within": "1m", "escalate": "page"}), step("page"))
    run.skip("40s")
    run.ok("a[0]")
    run.wait("21s")
    assert (run.status["steps"]["a"]["deadline"], set(run.running)) == ("Escalated", {"a[1]", "page"})


def test_status_lists_few_items_however_many_are_open_or_failed():
    run = over([0] * 600, each(parallelism=300, continueOnError=True))
    run.decide(*(run.report(name, Fault("Broken", "x" * 2000, False)) for name in run.running))
    listed = [shown["phase"] for name, shown in run.status["steps"].items() if name != "a"]
    assert (listed.count("Failed"), listed.count("Running"), len(listed)) == (10, 10, 20)
    assert counts(run) == (600, 300, 0, 300)
    succeed_running(run, lambda name: "y" * 1000)
    assert run.status["steps"]["a"]["outputOmitted"]
    assert len(to_json(run.status)) < 32 * 1024
