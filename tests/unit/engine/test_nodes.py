"""Work that an action adds to its own run."""

import pytest

from stepwell.api.nodes import Node
from stepwell.engine.definition.nodes import InvalidNodesError, in_order
from stepwell.engine.state.reports import Batch, Success
from tests.support.engine import CATALOG, Run, nested, step
from tests.support.for_each import each, finish, over


def node(name, **fields):
    return Node.model_validate({"name": name, "action": "work", **fields})


def adding(*nodes, key="k", scheduled=True):
    return Success(batches=(Batch(key, nodes, scheduled),))


def many(count):
    return [node(f"n{number}") for number in range(count)]


def test_nodes_start_with_their_producers_success_and_follow_their_edges():
    run = Run(step("a"), step("b", after=["a"]))
    news = adding(node("x", input={"v": "{{ 1 }}"}), node("y"), node("z", after=["x", "y"]))
    assert run.tell("a", news)[0] == "StepSucceeded a"
    assert (list(run.running), run.running["k/x"].input) == (["k/x", "k/y"], {"v": "{{ 1 }}"})
    assert run.status["steps"]["k/z"] == {"phase": "Pending", "attempts": 0, "action": "work", "addedBy": "a"}
    assert finish(run) == ["k/x", "k/y", "k/z", "b"]


def test_nodes_that_end_at_once_lead_on():
    run = Run(step("a"), step("b", after=["a"]))
    run.tell("a", adding(node("x", action="set"), node("y", action="set", after=["x"])))
    assert list(run.running) == ["b"]


def test_recorded_nodes_never_run():
    run = Run(step("a"))
    run.tell("a", adding(node("x"), scheduled=False))
    assert (run.outcome, run["k/x"]) == ("Succeeded", "Skipped Recorded")


def test_a_success_that_is_refused_adds_nothing():
    run = Run(step("a", outputSchema={"type": "string"}))
    run.tell("a", adding(node("x")))
    assert (run["a"], list(run.state.steps)) == ("Failed InvalidOutput", ["a"])


def test_a_key_adds_its_nodes_once_and_no_others():
    run = over([0, 1, 2], each())
    run.tell("a[0]", adding(node("x")))
    assert run.tell("a[1]", adding(node("x"))) == ["StepSucceeded a[1]"]
    run.tell("a[2]", adding(node("y")))
    assert (run["a[2]"], run.state.node_count) == ("Failed InvalidNodes", 1)


def test_later_steps_wait_for_the_nodes_of_items_and_of_nodes():
    run = over([0], each(), step("b", after=["a"]))
    run.tell("a[0]", adding(node("x")))
    run.tell("k/x", adding(node("y"), key="deeper"))
    assert finish(run) == ["deeper/y", "b"]


def test_a_node_has_retries_and_a_timeout_and_its_failure_fails_the_run():
    run = Run(step("a"))
    run.tell("a", adding(node("x", retry={"maxAttempts": 2}, timeout="1s"), node("y", after=["x"])))
    assert run.wake() == ["RetryScheduled k/x"]
    run.wake()
    run.fail("k/x")
    assert (run.outcome, run["k/y"]) == ("Failed StepFailed", "Skipped NotSelected")
    assert "'k/x' failed after 2 attempts" in run.status["message"]


def test_a_suspension_holds_nodes_and_a_cancel_ends_them():
    run = Run(step("a"))
    run.edit(suspend=True)
    run.tell("a", adding(node("x"), node("y", after=["x"])))
    assert (run.outcome, run.running) == ("Suspended", {})
    run.edit(suspend=False)
    run.edit(cancel=True)
    assert (run.status["phase"], run["k/x"], run["k/y"]) == ("Cancelled", "Cancelled Cancelled", "Skipped NotSelected")


def test_cleanup_cannot_add_nodes():
    run = Run(step("a", action="set"), **{"finally": [step("f")]})
    run.tell("f", adding(node("x")))
    assert run["f"] == "Failed InvalidNodes"


def test_a_replay_asks_before_repeating_a_producer_and_keeps_nodes_that_succeeded():
    source = Run(step("a"))
    news = adding(node("x"), node("y"))
    source.tell("a", news)
    source.ok("k/x")
    source.fail("k/y")
    assert {source.replay(mode).outcome for mode in ("Start", "Failure")} == {"Failed UnsafeReplay"}
    run = source.replay("Failure", allow=True)
    run.tell("a", news)
    assert (run["k/x"], finish(run)) == ("Succeeded Replayed", ["k/y"])


def test_a_replay_keeps_a_producer_whose_nodes_all_succeeded():
    source = Run(step("a"), step("b", after=["a"]))
    source.tell("a", adding(node("x")))
    source.ok("k/x")
    source.fail("b")
    assert finish(source.replay("Failure")) == ["b"]


@pytest.mark.parametrize(("count", "outcome"), [(999, "Succeeded"), (1000, "Failed InvalidNodes")])
def test_the_limit_on_nodes_is_for_the_whole_run(count, outcome):
    run = Run(step("a"), step("b"))
    run.tell("a", adding(node("x"), key="first"))
    run.tell("b", adding(*many(count), scheduled=False))
    assert run["b"] == outcome
    assert len(run.status["steps"]) <= 102


def test_nodes_are_put_in_the_order_of_their_edges():
    nodes = [node("z", after=["y"]), node("y", after=["x"]), node("x")]
    assert [found.name for found in in_order(nodes, CATALOG, ())] == ["x", "y", "z"]
    assert len(in_order(many(1000), CATALOG, ())) == 1000


SECRET_CALL = {"url": "https://example.com", "secretHeaders": {"Authorization": {"name": "api", "key": "token"}}}


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ([node("x"), node("x")], "used twice"),
        ([node("x", after=["w"])], "no node is named 'w'"),
        ([node("x", after=["y"]), node("y", after=["x"])], "wait for each other"),
        ([node("x", action="wrok")], "wrok"),
        ([node("x", action="log")], "message"),
        ([node("x", retry={"when": "1 +"})], "retry.when"),
        ([node("x", input=nested(33))], "32 levels"),
        ([node("x", action="http", input=SECRET_CALL)], "Secret 'api'"),
        (many(1001), "limit of 1,000"),
    ],
)
def test_mistakes_in_nodes_are_named(nodes, cause):
    with pytest.raises(InvalidNodesError, match=cause):
        in_order(nodes, CATALOG, ())
