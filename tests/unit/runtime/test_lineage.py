"""Labels, metadata and starters, as they pass to children and replays."""

import pytest

from stepwell.testing import SetupError, Simulation
from tests.support.engine import Run, step

GATE = {"name": "review", "approval": {"selfApproval": False}}
SHOWN = {"labels": "{{ run.labels }}", "metadata": "{{ run.metadata }}"}


def workflow(name, labels=None, **spec):
    metadata = {"name": name, "labels": labels or {}}
    return {"apiVersion": "stepwell.dev/v1alpha1", "kind": "Workflow", "metadata": metadata, "spec": spec}


def test_labels_and_metadata_reach_defaults_children_and_replays():
    child = workflow("child", steps=[{"name": "a", "action": "set"}], output=SHOWN)
    parent = workflow(
        "parent",
        {"team": "shop", "tier": "low"},
        input={"order": {"default": "{{ run.metadata.order }}/{{ run.labels.tier }}"}},
        steps=[{"name": "call", "workflow": {"name": "child"}}],
        output=SHOWN | {"child": "{{ steps.call.output.metadata }}", "order": "{{ input.order }}"},
    )
    pairs = {"order": "A-17", "asked by": "Zoë"}
    expected = {"labels": {"team": "shop", "tier": "top"}, "metadata": pairs, "child": pairs, "order": "A-17/top"}
    with Simulation(parent, child, workflow="parent") as simulation:
        run = simulation.start(labels={"tier": "top"}, metadata=pairs)
        assert run.output == run.replay().output == expected


@pytest.mark.parametrize("pairs", [{"n": 1}, {"": "a"}, {"a": "x" * 1025}, {str(key): "" for key in range(65)}])
def test_metadata_is_bounded_text(pairs):
    with Simulation({"steps": [GATE]}) as simulation, pytest.raises(SetupError, match="metadata"):
        simulation.start(metadata=pairs)


def test_the_starter_cannot_vote():
    with Simulation({"steps": [GATE]}) as simulation:
        run = simulation.start(by="ada")
        assert run.approve("review", by="ada").reason == run.reject("review", by="ada").reason == "SelfApproval"
        run.approve("review", by="bob")
        assert run.phase == "Succeeded"


def test_neither_a_child_nor_a_replay_lets_the_starter_vote():
    parent = workflow("parent", steps=[{"name": "call", "workflow": {"name": "child"}}])
    with Simulation(parent, workflow("child", steps=[GATE]), workflow="parent") as simulation:
        run = simulation.start(by="ada").cancel().replay(by="bob")
        (child,) = run.children
        assert [child.approve("review", by=who).reason for who in ("ada", "bob", "eve")] == [
            *["SelfApproval"] * 2,
            None,
        ]
        assert run.phase == "Succeeded"


def test_the_test_kit_picks_an_approver_who_may_vote():
    gate = {"name": "review", "approval": {"selfApproval": False, "approvers": {"users": ["ada", "bob"]}}}
    with Simulation({"steps": [gate], "output": {"by": "{{ steps.review.output.by[0].actor }}"}}) as simulation:
        run = simulation.start(by="ada")
        run.approve("review")
        assert run.output == {"by": "bob"}


def test_a_run_whose_starter_is_unknown_can_only_be_rejected():
    run = Run(step("review", approval={"selfApproval": False}))
    run.approve("review")
    assert run.rejection.reason == "SelfApproval"
    run.approve("review", event="rejected")
    assert run["review"] == "Failed Rejected"
