"""Approvals, by users whom the API server knows and who hold only the chart's approver role."""

import json

import pytest

from tests.support.api import RefusedError
from tests.support.steps import action, chain, gate, unnamed, wait_for

APPROVERS = {"users": ["ada"], "groups": ["finance"]}


@pytest.fixture(scope="module")
def people(module_namespace):
    groups = {"ada": [], "bob": ["staff", "finance"], "eve": ["staff"]}
    return {name: module_namespace.as_approver(name, own) for name, own in groups.items()}


@pytest.fixture
def decide(people):
    def decide(name, run, event="approved", **spec):
        return people[name].send(run.name, "review", **{"event": event, "actor": name} | spec).verdict()

    return decide


def test_a_quorum_needs_distinct_approvers(module_namespace, decide, tables):
    run = module_namespace.run(gate(approvers=APPROVERS, quorum=2))
    run.step("review", phase="Waiting")
    assert decide("eve", run, groups=["staff"]) == "NotAnApprover"
    assert decide("ada", run, payload="fine") == "Delivered"
    assert decide("ada", run) == "AlreadyApproved"
    assert decide("bob", run) == "NotAnApprover"
    assert run.status["phase"] == "Waiting"
    assert decide("bob", run, groups=["finance"], payload={"comment": "in budget"}) == "Delivered"
    output = run.succeeded()["steps"]["review"]["output"]
    assert output["decision"] == "approved"
    assert [(each["actor"], each["comment"]) for each in output["by"]] == [("ada", "fine"), ("bob", "in budget")]
    assert [row[:3] for row in tables.audit(run)[1:]] == [
        ("signalled in vain", "eve", "review"),
        ("approved", "ada", "review"),
        ("signalled in vain", "ada", "review"),
        ("signalled in vain", "bob", "review"),
        ("approved", "bob", "review"),
    ]


def test_a_gate_takes_no_early_decision_and_notifies_when_it_opens(module_namespace, decide, service):
    chat = service.endpoint()
    notify = unnamed(action("", "http", {"method": "POST", "url": chat.url, "json": "{{ run.name }} needs you"}))
    run = module_namespace.run(*chain(wait_for("go"), gate(notify=notify)))
    assert decide("eve", run) == "GateNotOpen"
    assert not chat.calls
    run.send("go")
    run.step("notify:review", phase="Succeeded")
    assert decide("eve", run) == "Delivered"
    run.succeeded()
    assert [json.loads(call.body) for call in chat.calls] == [f"{run.name} needs you"]


@pytest.mark.parametrize(
    ("claim", "words"), [({"actor": "ada"}, "own user name, which is eve"), ({"groups": ["finance"]}, "only groups")]
)
def test_the_api_server_refuses_a_false_claim(module_namespace, decide, claim, words):
    run = module_namespace.run(gate(approvers=APPROVERS))
    with pytest.raises(RefusedError, match=words):
        decide("eve", run, **claim)


def test_an_approver_sees_runs_and_cannot_change_them(module_namespace, people):
    run, ada = module_namespace.run(gate()), people["ada"]
    assert run.name in ada.kubectl("get", "swr").stdout
    with pytest.raises(RefusedError, match='cannot patch resource "workflowruns"'):
        ada.patch("WorkflowRun", run.name, {"spec": {"cancel": True}})
    with pytest.raises(RefusedError, match='cannot create resource "workflowruns"'):
        ada.start(run.name)


def test_the_audit_view_has_every_kind_of_deed(module_namespace, people, decide, tables):
    clerk = module_namespace.as_user("clerk", {"workflowruns.stepwell.dev": "create get patch"})
    module_namespace.define("audited", *chain(wait_for("paid"), gate(quorum=2)))
    run = clerk.start("audited", note="month end")
    run.step("paid", phase="Waiting")
    run.change(suspend=True, note="freeze")
    run.until(lambda status: status["phase"] == "Suspended", "suspension")
    run.change(suspend=False, note="thaw")
    run.until(lambda status: status["phase"] == "Waiting", "resumption")
    people["eve"].send(run.name, "paid")
    run.step("review", phase="Waiting")
    decide("ada", run, payload="fine")
    decide("bob", run, "rejected", payload="too dear")
    assert run.failed()["steps"]["review"]["message"] == "bob rejected it: too dear"
    assert tables.audit(run) == [
        ("started", "clerk", None, "month end"),
        ("suspended", "clerk", None, "freeze"),
        ("resumed", "clerk", None, "thaw"),
        ("signalled", "eve", "paid", None),
        ("approved", "ada", "review", "fine"),
        ("rejected", "bob", "review", "too dear"),
    ]
    again = clerk.start("audited", replay={"run": run.name, "from": "Failure"}, note="new price")
    again.step("review", phase="Waiting")
    again.change(cancel=True, note="sold out")
    assert tables.audit(again) == [("replayed", "clerk", None, "new price"), ("cancelled", "clerk", None, "sold out")]
    refused = clerk.start("audited", replay={"run": "missing"})
    assert tables.audit(refused) == [("started in vain", "clerk", None, refused.failed()["message"])]
