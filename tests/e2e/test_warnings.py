"""What `kubectl apply` warns of, and how it answers a Workflow of the wrong shape."""

import pytest

from tests.support.steps import constant

HEAD = "apiVersion: stepwell.dev/v1alpha1\nkind: Workflow\nmetadata: {name: main}\nspec:\n"
ODD = """
  steps:
    - {name: a, action: set, with: {y: 2, owner: null, x: 1}}
    - {name: b, after: [a], when: "steps.a.phase == 'succeeded'", workflow: {name: child}}
"""
FOREIGN = """
  onExit: [{name: z, action: set}]
  steps:
    - {name: a, action: set, retry: {limit: 3}}
    - {name: b, action: set, needs: [a]}
"""


def apply(namespace, spec, *flags):
    return namespace.kubectl("apply", *flags, "-f", "-", stdin=HEAD + spec, check=False)


def test_warnings_come_from_apply_and_stay_in_the_status(namespace):
    done = apply(namespace, ODD)
    expected = [
        ["spec.steps[1].when", "FixedCondition"],
        ["spec.steps[0].with.true", "AmbiguousYaml"],
        ["spec.steps[0].with.owner", "AmbiguousYaml"],
        ["spec.steps[1].workflow.name", "UnknownWorkflow"],
    ]
    assert (done.returncode, [line.split(": ")[1:3] for line in done.stderr.splitlines()]) == (0, expected)
    assert [[each["path"], each["code"]] for each in namespace.checked("main")["warnings"]] == expected
    namespace.define("child", constant())
    done = apply(namespace, "  steps: [{name: b, workflow: {name: child}}]")
    assert (done.returncode, done.stderr, namespace.checked("main").get("warnings")) == (0, "", None)


@pytest.mark.parametrize("flags", [(), ("--server-side", "--validate=false")])
def test_another_engines_words_are_refused_with_ours(namespace, flags):
    assert apply(namespace, "  steps: [{name: a, action: set}]", *flags).returncode == 0
    said = apply(namespace, FOREIGN, *flags).stderr
    assert all(f"Stepwell's word is `{ours}`" in said for ours in ("finally", "maxAttempts", "after")), said
    assert namespace.get("Workflow", "main")["metadata"]["generation"] == 1


@pytest.mark.parametrize("wrong", ["action: set, timeout: 5", "action: set, sleep: 1s", "action: set, colour: red"])
def test_mistakes_of_shape_and_of_the_graph_come_together(namespace, wrong):
    said = apply(namespace, f"  steps: [{{name: a, {wrong}}}, {{name: b, action: set, after: [ghost]}}]").stderr
    assert sorted(line.split(": ")[1] for line in said.splitlines()[1:]) == ["InvalidField", "UnknownStep"], said


def test_a_client_that_is_not_strict_has_unknown_fields_dropped(namespace):
    done = apply(namespace, FOREIGN, "--validate=false")
    assert (done.returncode, done.stderr.count("(the field is ignored)")) == (0, 3), done.stderr
    steps = [{"name": "a", "action": "set", "retry": {}}, {"name": "b", "action": "set"}]
    assert namespace.get("Workflow", "main")["spec"] == {"steps": steps}


def test_kubectl_still_explains_the_fields(namespace):
    assert "the first included" in namespace.kubectl("explain", "swf.spec.steps.retry.maxAttempts").stdout
