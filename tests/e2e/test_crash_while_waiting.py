"""The operator is killed with SIGKILL in the middle of waits and of a rollback, and signals come while it is down."""

import time
from types import SimpleNamespace

import pytest

from tests.support.steps import action, call, chain, constant, gate, undone_by, wait_for
from tests.support.waiting import until

# It must outlast the kill and the sending of one signal.
TIMEOUT = "4s"
ITEMS = 8
UNDOING = ("refund", "void", "release")


@pytest.fixture(scope="module")
def crash(operator, module_namespace, service):
    namespace, ada = module_namespace, module_namespace.as_approver("ada")
    endpoints = {name: service.endpoint(held=name == "void") for name in ("work", "refund", "void", "release", "last")}
    earlier = service.endpoint()
    undoable = [undone_by(call(f"for-{undo}", endpoints["work"]), call("", endpoints[undo])) for undo in UNDOING]
    saga = chain(*reversed(undoable), action("ship", "fail", {"message": "no van"}))
    takers = [wait_for(f"take-{number}", "item") for number in range(ITEMS)]
    runs = {
        "saga": namespace.run(*saga, **{"finally": [call("last", endpoints["last"])]}),
        "queue": namespace.run(*chain(call("earlier", earlier), takers[0], wait_for("go"), *takers[1:])),
        "gate": namespace.run(gate(quorum=2)),
        "done": namespace.run(constant()),
    }
    endpoints["void"].called()
    runs["done"].succeeded()
    runs["gate"].step("review", phase="Waiting")
    signals = [ada.send(runs["gate"].name, "review", event="approved", actor="ada")]
    signals += [runs["queue"].send("item", payload=number) for number in range(2)]
    assert {signal.verdict() for signal in signals} == {"Delivered"}
    bob = namespace.as_approver("bob")
    runs |= {name: namespace.run(wait_for("paid", timeout=TIMEOUT)) for name in ("punctual", "late")}
    for name in ("punctual", "late"):
        runs[name].step("paid", phase="Waiting")
    operator.kill()

    runs["punctual"].send("paid", payload="in time")
    at_death = {name: run.status for name, run in runs.items()}
    signals += [runs["queue"].send("item", payload=number) for number in range(2, ITEMS - 1)]
    signals += [runs["queue"].send("go"), bob.send(runs["gate"].name, "review", event="approved", actor="bob")]
    while_down = signals[-1].resource
    too_late = runs["done"].send("paid")
    # Kubernetes rounds the time of sending down to a second.
    deadline = runs["late"].state.step("paid").deadline + 1000
    until(lambda: time.time() * 1000 > deadline, "the timeouts to pass")
    runs["late"].send("paid")
    operator.start()
    endpoints["void"].called(2)
    endpoints["void"].release()
    return SimpleNamespace(
        runs=runs,
        at_death=at_death,
        endpoints=endpoints,
        earlier=earlier,
        signals=signals,
        while_down=while_down,
        too_late=too_late,
    )


def test_signals_from_before_during_and_after_keep_their_order_and_count_once(crash, tables):
    run = crash.runs["queue"]
    run.step(f"take-{ITEMS - 1}", phase="Waiting")
    run.send("item", payload=ITEMS - 1)
    steps = run.succeeded()["steps"]
    assert [steps[f"take-{number}"]["output"] for number in range(ITEMS)] == list(range(ITEMS))
    assert {signal.verdict() for signal in crash.signals} == {"Delivered"}
    assert len(crash.earlier.calls) == 1
    assert [row[0] for row in tables.audit(run)].count("signalled") == ITEMS + 1


def test_votes_from_before_and_during_make_a_quorum(crash):
    assert crash.while_down["status"] == {"phase": "Pending"}
    votes = crash.runs["gate"].succeeded()["steps"]["review"]["output"]["by"]
    assert [vote["actor"] for vote in votes] == ["ada", "bob"]


def test_a_timeout_is_judged_by_when_the_signal_was_sent(crash):
    assert crash.at_death["punctual"]["phase"] == crash.at_death["late"]["phase"] == "Waiting"
    assert crash.runs["punctual"].succeeded()["steps"]["paid"]["output"] == "in time"
    assert crash.runs["late"].failed()["steps"]["paid"]["reason"] == "Timeout"


def test_a_signal_for_a_finished_run_is_rejected_afterwards(crash):
    assert crash.too_late.verdict() == "RunFinished"


def test_the_rollback_goes_on_and_repeats_only_the_call_that_was_cut_off(crash, tables):
    run = crash.runs["saga"]
    assert crash.at_death["saga"]["phase"] == "Compensating"
    assert run.failed()["reason"] == "StepFailed"
    calls = {name: len(endpoint.calls) for name, endpoint in crash.endpoints.items()}
    assert calls == {"work": 3, "refund": 1, "void": 2, "release": 1, "last": 1}
    assert len({each.headers["Idempotency-Key"] for each in crash.endpoints["void"].calls}) == 1
    tables.assert_whole(run)
    ended = [event["step"] for event in tables.events(run) if event["type"] == "StepSucceeded"]
    assert ended[3:] == [*(f"compensate:for-{undo}" for undo in UNDOING), "last"]
