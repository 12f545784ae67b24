"""What `kubectl apply` refuses."""

import json

import pytest

from tests.support.api import RefusedError, typed
from tests.support.steps import action, constant, job


def manifest(kind, name, **spec):
    return json.dumps(typed(kind, {"metadata": {"name": name}, "spec": spec}))


def test_every_mistake_is_reported_at_once_and_nothing_is_stored(namespace):
    steps = [action("a", "htp"), constant("b") | {"after": ["ghost"]}, job("echo {{ input.name }}")]
    text = manifest("Workflow", "bad", steps=steps, triggers=[{"name": "t", "schedule": "0 0 * * 7"}])
    said = namespace.kubectl("apply", "-f", "-", stdin=text, check=False).stderr
    assert [line.split(": ")[:2] for line in said.splitlines()[1:]] == [
        ["  spec.steps[1].after[0]", "UnknownStep"],
        ["  spec.triggers[0].schedule", "InvalidSchedule"],
        ["  spec.steps[0].action", "UnknownAction"],
        ["  spec.steps[2].job.script", "ShellInjection"],
    ]
    assert namespace.get("Workflow", "bad") is None


def test_bad_input_is_refused_by_the_version_that_the_run_asks_for(namespace):
    namespace.define("main", constant(), version="v1", input={"count": {"type": "integer"}})
    namespace.checked("main")
    namespace.patch("Workflow", "main", {"spec": {"version": "v2", "input": {"count": {"type": "string"}}}})
    with pytest.raises(RefusedError, match=r"(?s)spec.input.cuont: InvalidInput.*spec.input.count: InvalidInput"):
        namespace.start("main", version="v1", input={"count": "3", "cuont": 3})
    namespace.start("main", version="v1", input={"count": 3}).succeeded()


def test_a_run_with_a_generated_name_and_a_copied_bucket_is_checked_and_labelled(namespace):
    namespace.define("main", constant(), input={"count": {"type": "integer"}})

    def create(count):
        metadata = {"generateName": "copy-", "labels": {"stepwell.dev/bucket": "7"}}
        run = typed("WorkflowRun", {"metadata": metadata, "spec": {"workflow": "main", "input": {"count": count}}})
        return namespace.kubectl("create", "-f", "-", "-o", "name", stdin=json.dumps(run), check=False)

    assert "InvalidInput" in create("three").stderr
    name = create(3).stdout.strip().partition("/")[2]
    namespace.kubectl("wait", f"swr/{name}", "--for=condition=Succeeded", "--timeout=60s")
    assert namespace.get("WorkflowRun", name)["metadata"]["labels"]["stepwell.dev/run"] == name


def test_a_run_is_accepted_while_the_operator_is_down_and_checked_later(namespace, operator):
    namespace.define("main", constant(), input={"count": {"type": "integer"}})
    operator.stop()
    run = namespace.start("main", input={"count": "three"})
    operator.start()
    assert run.failed()["reason"] == "InvalidInput"


@pytest.mark.parametrize("order", [1, -1])
def test_a_workflow_and_its_run_apply_in_either_order(namespace, order):
    documents = [manifest("Workflow", "main", steps=[constant()]), manifest("WorkflowRun", "run", workflow="main")]
    applied = namespace.kubectl("apply", "-f", "-", stdin="\n".join(documents[::order]))
    assert ("will wait up to five minutes" in applied.stderr) == (order == -1)
    namespace.kubectl("wait", "swr/run", "--for=condition=Succeeded", "--timeout=60s")


def test_a_large_workflow_can_be_edited(namespace):
    namespace.define("large", constant(text="x" * 700_000))
    namespace.patch("Workflow", "large", {"spec": {"description": "its review holds it twice"}})
    assert namespace.checked("large")["observedGeneration"] == 2


def test_nulls_in_input_survive_the_webhooks(namespace):
    namespace.define("main", constant(), input={"data": {}}, output={"data": "{{ input.data }}"})
    data = {"a": None, "b": [None], "big": 2**63 - 1}
    assert namespace.start("main", input={"data": data}).succeeded()["output"] == {"data": data}


@pytest.mark.parametrize(
    ("change", "given", "said"),
    [
        ({}, {"nope": 1}, "spec.input.nope"),
        ({"trigger": "zz"}, {}, "no such trigger"),
        ({"time": "2026-99-99T00:00:00Z"}, {}, "date-time"),
    ],
)
def test_a_made_up_slot_does_not_turn_the_checks_off(namespace, change, given, said):
    namespace.define("main", constant(), triggers=[{"name": "yearly", "schedule": "@yearly"}])
    slot = {"trigger": "yearly", **dict.fromkeys(("time", "windowStart", "windowEnd"), "2025-01-01T00:00:00Z")}
    with pytest.raises(RefusedError, match=said):
        namespace.start("main", schedule=slot | change, input=given)
