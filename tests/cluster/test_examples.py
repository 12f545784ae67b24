"""Every example, applied as its file stands. They all start together, since most of their time is spent waiting."""

import pytest
import yaml

from tests.cluster.queries import ask
from tests.cluster.service_pod import ServicePod
from tests.cluster.values import EXAMPLES, FULL
from tests.support.namespace import Run
from tests.support.waiting import until

# The outputs of those that end by themselves.
OUTPUTS = {
    "hello.yaml": {"greeting": "HELLO KUBERNETES"},
    "nightly.yaml": {},
    "order-saga.yaml": {"parcel": "parcel-1042"},
    "regions.yaml": {"urls": [f"https://{region}.example.com" for region in ("eu", "us", "ap")]},
    "retries.yaml": {"source": "cache", "attempts": 3},
    "triage.yaml": {"queue": "on-call", "words": 7},
    "webhook.yaml": {"answer": "signed"},
    "workspace.yaml": {"words": 8},
    "migration/workflow.yaml": {"order": ["copy/customers", "copy/orders", "copy/lines"]},
    "payment-recovery/workflow.yaml": {"recovered": True},
}
# The signals that the programs take, with True for an update, and then their outputs.
CONVERSATIONS = {
    "programs/onboarding.yaml": ([("contract", "signed", False)], {"badge": "badge-ada"}),
    "programs/counter.yaml": (
        [("add", 2, False), ("reset", None, True), ("add", 3, False), ("close", None, False)],
        {"value": 3},
    ),
    "programs/cart.yaml": (
        [("add", {"item": "tea", "count": 2}, True), ("checkout", None, True), ("pay", 900, True)],
        {"paid": 900},
    ),
    "programs/collector.yaml": (
        [*(("event", number, False) for number in range(4)), ("close", None, False)],
        {"flushed": 4},
    ),
    "programs/restock.yaml": (
        [("mug-arrived", None, False), ("restock", {"item": "mug", "count": 2}, True), ("close", None, False)],
        {"tea": 0, "mug": 2},
    ),
}
EXPENSE, WORKERS = "approval/expense.yaml", "workers/workflow.yaml"
DECISION, BATCH, WORKER_POD = "approval/decision.yaml", "programs/batch.yaml", "workers/deployment.yaml"
APPLIED = [*OUTPUTS, *CONVERSATIONS, EXPENSE, WORKERS]


def documents(example):
    return list(yaml.safe_load_all((EXAMPLES / example).read_text()))


@pytest.fixture(scope="module")
def shop(installation, new_namespace):
    installation.upgrade(FULL)
    namespace = new_namespace()
    namespace.kubectl("create", "configmap", "transcoder", f"--from-file={EXAMPLES / 'workers' / 'transcode.py'}")
    namespace.kubectl("apply", *(f"--filename={EXAMPLES / example}" for example in (*APPLIED, WORKER_POD)))
    return namespace


def run_of(namespace, example):
    (name,) = (each["metadata"]["name"] for each in documents(example) if each["kind"] == "WorkflowRun")
    return Run(namespace, namespace.get("WorkflowRun", name))


def test_no_example_is_left_out():
    assert {str(path.relative_to(EXAMPLES)) for path in EXAMPLES.rglob("*.yaml")} == {
        *APPLIED,
        DECISION,
        BATCH,
        WORKER_POD,
    }


@pytest.mark.parametrize("example", OUTPUTS)
def test_an_example_ends_by_itself(shop, example):
    assert (run_of(shop, example).succeeded().get("output") or {}) == OUTPUTS[example]


@pytest.mark.parametrize("example", CONVERSATIONS)
def test_a_program_takes_its_signals(shop, example):
    run, (signals, output) = run_of(shop, example), CONVERSATIONS[example]
    for name, payload, is_update in signals:
        assert run.send(name, payload=payload, update=is_update).verdict() == "Delivered"
    assert run.succeeded()["output"] == output


def test_a_program_answers_a_query(shop):
    run = shop.start("counter", input={"name": "likes"})
    run.send("add", payload=5)
    run.until(lambda status: status.get("published") == {"value": 5}, "5 was published")
    assert ask(shop, "Query", run=run.name, name="above", arguments={"limit": 4}) == {"result": True}


def test_the_expense_is_paid_once_approved(shop):
    run, (decision,) = run_of(shop, EXPENSE), documents(DECISION)
    run.step("review", phase="Waiting")
    shop.as_approver("grace").create(decision["kind"], decision["metadata"]["name"], spec=decision["spec"])
    assert run.succeeded()["output"] == {"paid": True}


def test_the_batch_finds_the_broken_link(shop):
    """Its own run would call the internet."""
    workflow, _ = documents(BATCH)
    shop.create("Workflow", "batch", spec=workflow["spec"])
    service = ServicePod(shop)
    urls = [service.url + path for path in ("/one", "/missing", "/two")]
    assert shop.start("batch", input={"urls": urls}).succeeded()["output"] == {"working": 2, "broken": urls[1:2]}


def test_the_nightly_trigger_gets_its_cron_job(shop):
    (cron_job,) = until(lambda: shop.list("CronJob"), "the trigger's CronJob")
    assert (cron_job["spec"]["schedule"], cron_job["spec"]["timeZone"]) == ("30 2 * * *", "Europe/Berlin")


def test_a_worker_pod_calls_the_service_under_its_own_account(shop):
    assert run_of(shop, WORKERS).succeeded()["output"]["file"].startswith("intro-")
    run = shop.start("publish-video", input={"video": "outro"})
    holder = f"system:serviceaccount:{shop.name}:transcoder"
    run.until(lambda status: holder in status.get("steps", {}).get("transcode", {}).get("message", ""), "the claim")
    assert run.succeeded()["steps"]["transcode"]["attempts"] == 1
    assert "Traceback" not in shop.kubectl("logs", "deployment/transcoder").stdout
