"""Signals, from `kubectl create` to the step that consumes them."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import RefusedError
from tests.support.steps import chain, constant, wait_for
from tests.support.waiting import until


def test_early_signals_are_consumed_once_each_in_the_order_of_sending(module_namespace, operator, tables):
    takers = [wait_for(f"take-{number}", "item") for number in range(6)]
    module_namespace.define("queue", *chain(wait_for("go"), *takers))
    signals = [module_namespace.send("queue", "item", payload=number) for number in range(3)]
    run = module_namespace.start("queue", "queue")
    signals += [run.send("item", payload=number) for number in range(3, 5)]
    assert {signal.verdict() for signal in signals} == {"Delivered"}
    run.send("go")
    run.step("take-5", phase="Waiting")
    run.send("item", payload={"empty": None})
    steps = run.succeeded()["steps"]
    assert [steps[taker["name"]]["output"] for taker in takers] == [0, 1, 2, 3, 4, {"empty": None}]
    tables.assert_whole(run)
    counted = {"namespace": module_namespace.name, "workflow": "queue", "phase": "Delivered"}
    assert operator.metric("stepwell_signals_total", **counted) == 7


def test_a_burst_keeps_each_senders_order(module_namespace):
    """This rests on kopf handing on the events of different signals in the order of the watch."""
    run, names = module_namespace.run(wait_for("go")), [f"sender-{number}" for number in range(8)]
    run.step("go", phase="Waiting")
    with ThreadPoolExecutor(len(names)) as senders:
        sent = list(senders.map(lambda name: [run.send(name, payload=number) for number in range(10)], names))
    assert {signal.verdict() for signals in sent for signal in signals} == {"Delivered"}
    state = run.state
    queued = [state.signals[seq] for seq in state.inbox]
    for name in names:
        assert [signal.payload for signal in queued if signal.name == name] == list(range(10))


def test_a_delivered_signal_belongs_to_its_run_and_goes_with_it(module_namespace):
    run = module_namespace.run(wait_for("paid"))
    signal = run.send("paid")
    assert signal.verdict() == "Delivered"
    assert [owner["uid"] for owner in signal.resource["metadata"]["ownerReferences"]] == [run.uid]
    run.delete()
    until(lambda: signal.resource is None, "the signal to go")


def test_only_a_declared_event_is_taken_and_only_until_the_run_ends(module_namespace):
    routes = [{"event": "paid", "to": ["ship"]}, {"event": "declined", "to": ["end"]}]
    run = module_namespace.run(wait_for("bank", events=["paid", "declined"], next=routes), constant("ship"))
    assert run.send("bank", event="lost").verdict() == "UndeclaredEvent"
    assert run.send("bank", event="declined").verdict() == "Delivered"
    steps = run.succeeded()["steps"]
    assert (steps["bank"]["event"], steps["ship"]["phase"]) == ("declined", "Skipped")
    late = run.send("bank", event="paid")
    assert late.verdict() == "RunFinished"
    run.delete()
    until(lambda: late.resource is None, "the rejected signal to go")


@pytest.mark.parametrize("change", [{"payload": {"amount": 2}}, {"payload": None}, {"run": "other"}, {"actor": "ada"}])
def test_a_signal_is_immutable(module_namespace, change):
    signal = module_namespace.send("absent", "paid", payload={"amount": 1})
    with pytest.raises(RefusedError, match="a signal is immutable"):
        module_namespace.patch("WorkflowSignal", signal.name, {"spec": change})


def test_kubectl_shows_what_became_of_each(namespace):
    run = namespace.run(wait_for("paid"), name="order")
    assert run.send("paid").verdict() == "Delivered"
    assert run.send("paid").verdict() == "RunFinished"
    namespace.send("absent", "paid")
    header, pending, rejected, delivered = namespace.kubectl("get", "sws").stdout.splitlines()
    assert header.split() == ["NAME", "RUN", "SIGNAL", "PHASE", "AGE", "MESSAGE"]
    assert [row.split()[1:4] for row in (delivered, rejected, pending)] == [
        ["order", "paid", "Delivered"],
        ["order", "paid", "Rejected"],
        ["absent", "paid", "Pending"],
    ]
    assert "has already ended, as Succeeded" in rejected
