import pytest
import yaml

from hack.files import CHECKOUT
from tests.support.namespace import Run

EXAMPLES = sorted(path.name for path in (CHECKOUT / "examples").glob("*.yaml"))
APPROVAL, RECOVERY = CHECKOUT / "examples" / "approval", CHECKOUT / "examples" / "payment-recovery"


@pytest.fixture(scope="module")
def applied(operator, new_namespace):
    operator.serve(actions={"files": {"payments.py": (RECOVERY / "payments.py").read_text()}})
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


def test_the_saga_rolls_back(applied, new_namespace):
    namespace = new_namespace()
    namespace.kubectl("apply", f"--filename={CHECKOUT / 'examples' / 'order-saga.yaml'}")
    steps = namespace.start("order-saga", input={"orderId": "7", "amount": 5, "country": "AQ"}).failed()["steps"]
    assert {steps[name]["phase"] for name in ("compensate:charge", "compensate:reserve", "tell-customer")} == {
        "Succeeded"
    }


def test_the_expense_is_paid_once_approved(applied, new_namespace):
    namespace = new_namespace()
    namespace.kubectl("apply", f"--filename={APPROVAL / 'expense.yaml'}")
    run = Run(namespace, namespace.get("WorkflowRun", "expense-ada"))
    run.step("review", phase="Waiting", deadline="OnTime")
    decision = yaml.safe_load((APPROVAL / "decision.yaml").read_text())
    namespace.as_approver("grace").create(decision["kind"], decision["metadata"]["name"], spec=decision["spec"])
    assert run.succeeded()["output"] == {"paid": True}


def test_the_payment_is_recovered_in_one_attempt(applied, new_namespace):
    namespace = new_namespace()
    namespace.kubectl("apply", f"--filename={RECOVERY / 'workflow.yaml'}")
    run = Run(namespace, namespace.get("WorkflowRun", "recover-inv-7"))
    assert run.succeeded()["output"] == {"recovered": True}
    assert (run.state.step("collect").attempts, run.state.step("collect").deferrals) == (1, 2)
