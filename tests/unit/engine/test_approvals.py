"""Gates: who may decide, the quorum, expiry, and the notification."""

import pytest

from stepwell.engine.state.reports import Awaiting, Deferral, Fault
from tests.support.engine import Run, route, step

TWICE = {"maxAttempts": 2}


def gate(approval=None, **fields):
    return step("review", approval=approval or {}, **fields)


def notifying(**fields):
    return gate({"notify": {"action": "work", "with": {"run": "{{ run.name }}"}, "retry": TWICE}}, **fields)


def test_anyone_may_approve_a_bare_gate_and_is_recorded():
    run = Run(gate({"message": "Ship {{ run.name }}?"}))
    assert (run.outcome, run.status["message"]) == ("Waiting", "review waits for approval: Ship order-1?")
    run.skip("1m")
    assert run.approve("review", "ada", "fine") == ["Approved review", "StepSucceeded review", "RunFinished"]
    (vote,) = run.output("review")["by"]
    assert (run.output("review")["decision"], run.state.step("review").event) == ("approved", "ok")
    assert (vote["actor"], vote["at"][:19], vote["comment"]) == ("ada", "2030-01-02T03:05:05", "fine")


@pytest.mark.parametrize(
    ("payload", "comment"), [(None, None), ({}, None), ({"comment": "ok"}, "ok"), ({"ticket": 7}, '{"ticket":7}')]
)
def test_the_comment_comes_from_the_payload(payload, comment):
    run = Run(gate())
    run.approve("review", payload=payload)
    assert (run.output("review")["by"][0]["comment"], run.facts[2].note) == (comment, comment)


def test_a_quorum_needs_different_people():
    run = Run(gate({"quorum": 2}))
    run.approve("review", "ada")
    run.approve("review", "ada")
    assert (run.rejection.reason, run.status["steps"]["review"]["approvedBy"]) == ("AlreadyApproved", ["ada"])
    run.approve("review", "bob")
    assert [vote["actor"] for vote in run.output("review")["by"]] == ["ada", "bob"]


def test_one_rejection_rejects_even_from_someone_who_approved_and_is_not_retried():
    run = Run(gate({"quorum": 2}, retry=TWICE))
    run.approve("review", "ada")
    run.approve("review", "ada", "on second thoughts", event="rejected")
    assert (run.outcome, run["review"]) == ("Failed StepFailed", "Failed Rejected")
    assert run.message("review") == "ada rejected it: on second thoughts"
    assert (run.output("review")["decision"], len(run.output("review")["by"])) == ("rejected", 1)


@pytest.mark.parametrize("event", ["rejected", "error"])
def test_a_rejection_takes_its_own_route_or_else_the_error_route(event):
    tell = step("tell", with_={"who": "{{ steps.review.output.by[0].actor }}"})
    run = Run(gate(next=[route("tell", event=event)]), tell)
    run.approve("review", "bob", event="rejected")
    assert run.running["tell"].input == {"who": "bob"}


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        ({"actor": "ada"}, None),
        ({"actor": "bob", "groups": ["staff", "finance"]}, None),
        ({"actor": "bob", "groups": ["staff"]}, "NotAnApprover"),
        ({"actor": "finance"}, "NotAnApprover"),
        ({"actor": "bob", "event": "rejected"}, "NotAnApprover"),
        ({"actor": None, "groups": ["finance"]}, "NotAnApprover"),
        ({"event": None}, "UndeclaredEvent"),
        ({"event": "ok"}, "UndeclaredEvent"),
        ({"payload": "\0"}, "InvalidPayload"),
    ],
)
def test_only_a_decision_of_an_approver_counts(signal, reason):
    run = Run(gate({"approvers": {"users": ["ada"], "groups": ["finance"]}}))
    run.approve("review", **signal)
    assert (run.rejection and run.rejection.reason, run["review"]) == (reason, "Waiting" if reason else "Succeeded")


def test_a_decision_is_rejected_before_the_gate_opens_and_after_it_closes():
    run = Run(step("a"), gate(after=["a"]), step("b", after=["review"]))
    run.approve("review")
    assert run.rejection.reason == "GateNotOpen"
    run.ok("a")
    run.decide(signals=[run.signal("review", actor=who, event="approved") for who in ("ada", "bob")])
    assert (run.rejection.reason, len(run.output("review")["by"])) == ("GateNotOpen", 1)


@pytest.mark.parametrize(("opens_after", "phase"), [("999ms", "Succeeded"), ("1s", "Waiting")])
def test_a_decision_from_before_the_gate_opened_does_not_count_for_being_seen_late(opens_after, phase):
    run = Run(step("a"), gate(after=["a"]))
    early = run.signal("review", actor="ada", event="approved")
    run.skip(opens_after)
    run.ok("a")
    run.decide(signals=[early])
    assert run["review"] == phase


@pytest.mark.parametrize(("sent_after", "phase"), [("47h", "Succeeded"), ("48h", "Failed Timeout")])
def test_after_downtime_a_decision_is_judged_by_when_it_was_sent(sent_after, phase):
    run = Run(gate(timeout="48h"))
    run.skip(sent_after)
    decision = run.signal("review", actor="ada", event="approved")
    run.skip("7d")
    run.decide(signals=[decision])
    assert (run["review"], run.rejection is None) == (phase, phase == "Succeeded")


def test_a_decision_that_is_seen_with_a_cancel_is_rejected():
    run = Run(gate())
    run.edit(cancel=True, signals=[run.signal("review", actor="ada", event="approved")])
    assert (run.outcome, run.rejection.reason) == ("Cancelled Cancelled", "GateNotOpen")


def test_a_gate_that_opens_again_has_no_votes():
    run = Run(gate({"quorum": 2}, timeout="1h", retry=TWICE))
    run.approve("review", "ada")
    run.wake()
    run.wake()
    assert (run.approve("review", "ada"), run["review"]) == (["Approved review"], "Waiting")


def test_the_notification_runs_as_the_gate_opens_and_its_failure_leaves_it_open():
    run = Run(notifying())
    assert run.running["notify:review"].input == {"run": "order-1"}
    run.fail("notify:review", retryable=False)
    assert (run.outcome, run["notify:review"]) == ("Waiting", "Failed Broken")
    run.approve("review")
    assert (run.outcome, run.status["progress"]) == ("Succeeded", "1/1")


def test_each_opening_is_notified_under_its_own_key_and_with_its_own_retries():
    run = Run(notifying(timeout="1h", retry=TWICE))
    keys = []
    for _ in range(2):
        keys.append(run.running["notify:review"].idempotency_key)
        assert run.fail("notify:review") == ["RetryScheduled notify:review"]
        run.wake()
        assert run.running["notify:review"].idempotency_key == keys[-1]
        run.ok("notify:review")
        run.wake()
        if not run.state.end:
            run.wake()
    assert (len(set(keys)), run["review"]) == (2, "Failed Timeout")


@pytest.mark.parametrize("news", [Fault("Broken", "", retryable=True), Deferral(60_000), Awaiting("seen")])
@pytest.mark.parametrize("decided_first", [False, True])
def test_a_notification_does_not_go_on_once_the_gate_has_closed(news, decided_first):
    run = Run(notifying())
    if decided_first:
        run.approve("review")
    run.tell("notify:review", news)
    if not decided_first:
        run.approve("review")
    assert (run.outcome, run["notify:review"]) == ("Succeeded", "Cancelled GateClosed")
