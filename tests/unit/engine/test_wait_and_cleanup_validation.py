"""Mistakes in signals, approvals, deadlines, compensations and `finally`."""

import pytest

from stepwell.api.values import format_path
from stepwell.engine.definition.rights import required_rights
from tests.support.engine import Run, job, mistakes, route, step, undoable

NAME = "{{ run.name }}"


def gate(**approval):
    return step("a", approval=approval)


@pytest.mark.parametrize(
    ("wrong", "code", "path"),
    [
        (step("a", signal={}, approval={}), "InvalidField", ""),
        (step("a", signal={"name": NAME}), "InvalidField", ".signal.name"),
        (step("a", signal={"name": "n" * 129}), "InvalidField", ".signal.name"),
        (step("a", signal={}, events=["no"]), "UnhandledEvent", ".events[0]"),
        (step("a", signal={}, next=[route("end", event="rejected")]), "UndeclaredEvent", ".next[0].event"),
        (step("a", approval={}, next=[route("end", event="approved")]), "UndeclaredEvent", ".next[0].event"),
        (step("a", approval={}, events=["no"], next=[route("end", event="no")]), "InvalidField", ".events"),
        (gate(quorum=0), "InvalidField", ".approval.quorum"),
        (gate(quorum=101), "InvalidField", ".approval.quorum"),
        (gate(quorum=2, approvers={"users": ["ada", "ada"]}), "InvalidField", ".approval.quorum"),
        (gate(approvers={"users": [NAME]}), "TemplateNotAllowed", ".approval.approvers.users[0]"),
        (gate(approvers={"groups": [NAME]}), "TemplateNotAllowed", ".approval.approvers.groups[0]"),
        (gate(message="{{ input.n }}"), "UnknownInput", ".approval.message"),
        (gate(notify={}), "InvalidField", ".approval.notify.action"),
        (gate(notify={"action": "nope"}), "UnknownAction", ".approval.notify.action"),
        (gate(notify={"action": "log"}), "InvalidField", ".approval.notify.with.message"),
        (step("a", deadline={}), "InvalidField", ".deadline.within"),
        (step("a", deadline={"within": "0s"}), "InvalidField", ".deadline.within"),
        (step("a", deadline={"within": "1h", "dueSoon": "60m"}), "InvalidField", ".deadline.dueSoon"),
        (step("a", deadline={"within": "1h", "escalate": "nope"}), "UnknownStep", ".deadline.escalate"),
        (step("a", deadline={"within": "1h", "escalate": "a"}), "Cycle", ""),
        (step("a", compensate={}), "InvalidField", ".compensate"),
        (step("a", compensate={"sleep": "1s"}), "InvalidField", ".compensate.sleep"),
        (undoable("a", {"job": {"image": "i"}}), "InvalidField", ".compensate"),
        (undoable("a", {"action": NAME}), "TemplateNotAllowed", ".compensate.action"),
        (undoable("a", {"with": {"n": "{{ output }}"}}), "InvalidExpression", ".compensate.with.n"),
        (undoable("a", {"with": {"n": "{{ run.failure.stpe }}"}}), "InvalidExpression", ".compensate.with.n"),
        (step("a", compensate={"job": {"image": "i", "script": NAME}}), "ShellInjection", ".compensate.job.script"),
        (undoable("a", irreversible=True), "InvalidField", ".irreversible"),
        (step("a", with_={"n": "{{ run.outcome }}"}), "InvalidExpression", ".with.n"),
        (step("a", sleep="1s", idempotencyKey="k"), "InvalidField", ".idempotencyKey"),
        (step("a", idempotencyKey=""), "InvalidField", ".idempotencyKey"),
        (step("a", idempotencyKey="k" * 256), "InvalidField", ".idempotencyKey"),
        (step("a", idempotencyKey="{{ steps.a.output }}"), "NotUpstream", ".idempotencyKey"),
    ],
)
def test_a_mistake_in_a_step(wrong, code, path):
    assert mistakes(wrong) == [f"{code} steps[0]{path}"]


@pytest.mark.parametrize(
    "right",
    [
        step("a", signal={"name": "n" * 128}),
        step("a", signal={}, events=["rejected"], next=[route("end", event="rejected")]),
        gate(quorum=100, approvers={"users": ["ada"], "groups": ["finance"]}),
        step("a", deadline={"within": "1h", "dueSoon": "59m"}),
        step("a", idempotencyKey="k" * 255),
    ],
)
def test_what_is_just_within_a_rule(right):
    assert mistakes(right) == []


def test_a_signal_step_cannot_share_a_name_with_a_gate():
    assert mistakes(gate(), step("b", signal={"name": "a"})) == ["InvalidField steps[1].signal.name"]


def test_nothing_else_may_start_the_target_of_an_escalation():
    late = step("a", deadline={"within": "1h", "escalate": "b"})
    assert mistakes(late, step("b", after=["a"])) == ["InvalidField steps[1]"]
    assert mistakes(late | {"next": [route("b")]}, step("b")) == ["InvalidField steps[1]"]
    assert mistakes(late, step("b"), start=["a", "b"]) == ["InvalidField steps[1]"]


def test_a_compensation_cannot_read_a_later_step():
    first = undoable("a", {"with": {"n": "{{ steps.b.output }}"}})
    assert mistakes(first, step("b", after=["a"])) == ["NotUpstream steps[0].compensate.with.n"]


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        (step("a"), [step("a")], "DuplicateStep finally[0].name"),
        (step("a"), [step("z", after=["a"])], "InvalidField finally[0].after"),
        (step("a"), [undoable("z")], "InvalidField finally[0].compensate"),
        (step("a"), [step("z", action="nope")], "UnknownAction finally[0].action"),
        (step("a"), [step(f"z{n}") for n in range(101)], "InvalidField finally"),
        (step("a", next=[route("z")]), [step("z")], "UnknownStep steps[0].next[0].to[0]"),
        (step("a", when="steps.z.output"), [step("z")], "NotUpstream steps[0].when"),
    ],
)
def test_a_mistake_about_finally(first, last, expected):
    assert mistakes(first, **{"finally": last}) == [expected]


def test_finally_may_have_a_hundred_steps():
    assert mistakes(step("a"), **{"finally": [step(f"z{n}") for n in range(100)]}) == []


def test_the_author_needs_the_rights_of_compensations_notifications_and_finally():
    def call(secret):
        return {
            "action": "http",
            "with": {"url": "https://a.test", "secretHeaders": {"K": {"name": secret, "key": "k"}}},
        }

    plan = Run(gate(notify=call("chat")), step("b", compensate=call("bank")), **{"finally": [job("z")]}).plan
    assert {right.name or right.resource: format_path(path[1:4]) for right, path in required_rights(plan).items()} == {
        "chat": "steps[0].approval",
        "bank": "steps[1].compensate",
        "jobs": "finally[0].job",
    }
