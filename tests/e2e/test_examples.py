import pytest

from hack.files import CHECKOUT
from tests.e2e.namespace import Run

EXAMPLES = sorted(path.name for path in (CHECKOUT / "examples").glob("*.yaml"))


@pytest.fixture(scope="module")
def applied(operator, new_namespace):
    operator.serve()
    namespaces = {name: new_namespace() for name in EXAMPLES}
    for name, namespace in namespaces.items():
        namespace.kubectl("apply", f"--filename={CHECKOUT / 'examples' / name}")
    return namespaces


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_succeeds(applied, example):
    namespace = applied[example]
    runs = [Run(namespace, resource) for resource in namespace.list("WorkflowRun")]
    assert runs, "an example needs a WorkflowRun"
    assert {run.finished()["phase"] for run in runs} == {"Succeeded"}
    for workflow in namespace.list("Workflow"):
        assert namespace.checked(workflow["metadata"]["name"])["errors"] == []


def test_hello_greets(applied):
    namespace = applied["hello.yaml"]
    run = Run(namespace, namespace.get("WorkflowRun", "hello-1"))
    assert run.succeeded()["output"] == {"greeting": "HELLO KUBERNETES"}
