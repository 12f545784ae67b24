"""However a Job goes wrong, its step settles with a reason."""

import pytest

from tests.support.steps import FOR_EVER, container, job, retry
from tests.support.waiting import until

MISSING_IMAGE = "registry.invalid/tool:1"
MISSING_KEY = {"name": "KEY", "valueFrom": {"secretKeyRef": {"name": "absent", "key": "key"}}}


def with_pod(script="true", **spec):
    return job(script, podTemplate={"spec": spec})


# The step, its reason, and words of its message.
CASES = {
    "exit-code": (job("seq 100; echo disk is full >&2; exit 3"), "JobFailed", ["exit code 3", "disk is full"]),
    "stops-at-error": (job("false\necho unreached"), "JobFailed", ["exit code 1", "log is empty"]),
    "no-program": (job(command=["no-such-program"]), "JobFailed", ["could not start", "no-such-program"]),
    "timeout": (job(FOR_EVER) | {"timeout": "2s"}, "Timeout", ["2s"]),
    "no-image": (job("true", image=MISSING_IMAGE), "ImagePullFailed", ["gave up after 3s", MISSING_IMAGE]),
    "bad-image-name": (job("true", image="Not/An/Image") | {"retry": retry(3)}, "ImagePullFailed", ["Not/An/Image"]),
    "no-secret": (job("true", env=[MISSING_KEY]), "PodNotStarted", ["gave up after 3s", "absent"]),
    "no-volume": (
        job(
            "true",
            volumeMounts=[{"name": "keys", "mountPath": "/keys"}],
            podTemplate={"spec": {"volumes": [{"name": "keys", "secret": {"secretName": "absent"}}]}},
        ),
        "PodNotStarted",
        ["FailedMount", "absent"],
    ),
    "no-node": (with_pod(nodeSelector={"disk": "none"}), "Unschedulable", ["gave up after 5s", "selector"]),
    "invalid-job": (job("true", resources={"limits": {"memory": "-1"}}), "JobRejected", ["memory"]),
    "unknown-field": (with_pod(nodeSelectr={"a": "b"}), "JobRejected", ["nodeSelectr"]),
    "init-fails": (
        with_pod(initContainers=[container("fetch", "echo no source; exit 4")]),
        "JobFailed",
        ["init container 'fetch'", "exit code 4", "no source"],
    ),
}
NO_POD = {"quota": "exceeded quota", "pod-security": "violates PodSecurity", "no-account": "absent"}


@pytest.fixture(scope="module")
def history(module_namespace):
    return module_namespace.watch("WorkflowRun")


@pytest.fixture(scope="module")
def runs(module_namespace, new_namespace, history):
    full, restricted = new_namespace(), new_namespace({"pod-security.kubernetes.io/enforce": "restricted"})
    full.create("ResourceQuota", "none", spec={"hard": {"pods": "0"}})
    until(lambda: full.get("ResourceQuota", "none")["status"].get("used"), "the quota to be counted")
    return {
        "quota": full.run(job("true")),
        "pod-security": restricted.run(job("true")),
        "no-account": module_namespace.run(job("true"), serviceAccountName="absent"),
        **{name: module_namespace.run(step, name=name) for name, (step, _, _) in CASES.items()},
    }


@pytest.mark.parametrize("case", CASES)
def test_the_step_fails_with_its_cause(runs, case):
    _, reason, words = CASES[case]
    status = runs[case].failed()
    step = status["steps"]["work"]
    assert (status["reason"], step["reason"], step["attempts"]) == ("StepFailed", reason, 1)
    for each in words:
        assert each in step["message"]
        assert each in status["message"]


@pytest.mark.parametrize("case", NO_POD)
def test_a_pod_that_cannot_be_created(runs, case):
    step = runs[case].step("work", phase="Failed")
    assert step["reason"] == "PodNotCreated"
    assert NO_POD[case] in step["message"]


@pytest.mark.parametrize("case", ["timeout", "no-image", "no-secret", "no-node", *NO_POD])
def test_a_job_that_was_given_up_on_cannot_run_later(runs, case):
    runs[case].failed()
    runs[case].wait_until_no_pods()


def test_a_failed_job_is_kept_for_its_log(runs):
    run = runs["exit-code"]
    step = run.step("work", phase="Failed")
    assert "\n50\n" not in step["message"]
    assert "\n50\n" in run.namespace.kubectl("logs", f"job/{step['job']}").stdout


def test_a_failed_pull_is_shown_before_the_step_fails(runs, history):
    runs["no-image"].failed()
    statuses = [run.get("status", {}) for run in history.seen("MODIFIED") if run["metadata"]["name"] == "no-image"]
    shown = [status["message"] for status in statuses if status.get("phase") == "Running"]
    assert any("ImagePullFailed" in message and MISSING_IMAGE in message for message in shown)
    assert MISSING_IMAGE in runs["no-image"].event("StepStuck")["message"]
