"""A Job that is stopped ends at once, and nothing that waits for it starts beside its Pod. Also run on a real node."""

import pytest

from tests.support.steps import chain, constant, job, retry, undone_by
from tests.support.waiting import until

READY = "echo ready"
SLOW_TO_STOP = f"trap 'sleep 3; exit 1' TERM; {READY}; sleep 600 & wait"
FIRST_IS_SLOW = f'case "$STEPWELL_RUN/$STEPWELL_ATTEMPT" in *-old/1) {SLOW_TO_STOP};; esac'
SIGTERM = 143
# A timeout counts from before the Pod is made, so it has to leave a busy node time to start it.
TIMEOUT = "12s"


@pytest.fixture(scope="module")
def pods(module_namespace):
    return module_namespace.watch("Pod")


def begun(run):
    """The name of its first Pod, once the script has set its trap."""
    name = run.pod("Running", step="work", attempt=1)["metadata"]["name"]
    until(lambda: "ready" in run.namespace.kubectl("logs", name, check=False).stdout, f"{name} to be ready")
    return name


def ending(pods, name):
    return pods.wait("DELETED", name)["status"]["containerStatuses"][0]["state"]["terminated"]


def assert_apart(pods, earlier, later):
    """One watch shows the Pods of a namespace in the order of their changes."""
    name = later["metadata"]["name"]
    pods.wait("ADDED", name)
    last = [pod for pod in pods.before("ADDED", name) if pod["metadata"]["name"] == earlier][-1]
    assert last["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"] == 1


@pytest.fixture(scope="module")
def timed_out(module_namespace, pods):
    """Started by the first test and judged by the last ones."""
    slow = job(FIRST_IS_SLOW) | {"timeout": TIMEOUT}
    steps = {
        "plain": [job("sleep 600; echo committed") | {"timeout": TIMEOUT}],
        "retry": [slow | {"retry": retry(2)}],
        "route": chain(slow | {"continueOnError": True}, job("true", "then")),
    }
    return {name: module_namespace.run(*each, name=f"{name}-old") for name, each in steps.items()}


@pytest.mark.parametrize(
    "step",
    [job(f"{READY}; sleep 600; echo committed"), job(command=["sh", "-c", f"{READY}; exec sleep 600"])],
    ids=["script", "command"],
)
def test_a_cancel_ends_a_process_that_has_no_handler(module_namespace, pods, timed_out, step):
    run = module_namespace.run(step)
    name = begun(run)
    run.change(cancel=True)
    assert run.finished()["phase"] == "Cancelled"
    assert ending(pods, name)["exitCode"] == SIGTERM


def test_a_run_is_not_cancelled_until_its_pod_has_stopped(module_namespace):
    run = module_namespace.run(job(SLOW_TO_STOP))
    begun(run)
    run.change(cancel=True)
    assert run.finished()["phase"] == "Cancelled"
    assert [pod for pod in run.owned("Pod") if pod["status"]["phase"] == "Running"] == []


def test_compensation_waits(module_namespace, pods):
    run = module_namespace.run(*chain(undone_by(constant(), job("true")), job(SLOW_TO_STOP)))
    name = begun(run)
    run.change(cancel=True)
    assert_apart(pods, name, run.pod(step="compensate.note"))


@pytest.mark.parametrize("case", ["replace", "run-slot", "step-slot"])
def test_the_next_holder_of_a_key_waits(module_namespace, pods, case):
    step = job(FIRST_IS_SLOW) | ({"concurrency": {"key": case}} if case == "step-slot" else {})
    rule = {"replace": {"policy": "Replace"}, "run-slot": {"policy": "Queue"}}.get(case)
    module_namespace.define(case, step, **({"concurrency": rule} if rule else {}))
    name = begun(old := module_namespace.start(case, f"{case}-old"))
    new = module_namespace.start(case, f"{case}-new")
    if case != "replace":
        old.delete()
    assert_apart(pods, name, new.pod())


def test_a_timeout_ends_a_process_that_has_no_handler(pods, timed_out):
    assert timed_out["plain"].failed()["steps"]["work"]["reason"] == "Timeout"
    assert ending(pods, first_pod(pods, "plain-old"))["exitCode"] == SIGTERM


@pytest.mark.parametrize(("case", "labels"), [("retry", {"attempt": 2}), ("route", {"step": "then"})])
def test_what_follows_a_timeout_waits(pods, timed_out, case, labels):
    timed_out[case].succeeded()
    assert_apart(pods, first_pod(pods, f"{case}-old"), timed_out[case].pod(**labels))


def first_pod(pods, run):
    return next(pod["metadata"]["name"] for pod in pods.seen("ADDED") if run in pod["metadata"]["labels"].values())
