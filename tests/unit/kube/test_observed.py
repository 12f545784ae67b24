"""Orders of Pod and Job events that a cluster gives only now and then."""

import pytest

from stepwell.api.durations import parse_time
from stepwell.api.names import Ref
from stepwell.kube.jobs.observed import ObservedJob
from stepwell.kube.jobs.states import Exited, Running, job_state

RUNNING = {"running": {}}


def at(second):
    return f"2030-01-01T00:00:{second:02}Z"


def exited(second):
    return {"terminated": {"exitCode": 0, "finishedAt": at(second)}}


def deleted(by, grace):
    return {"deletionTimestamp": at(by), "deletionGracePeriodSeconds": grace}


def pod(version, state, *, owner="job", **metadata):
    identity = {"uid": f"pod-of-{owner}", "resourceVersion": str(version), "creationTimestamp": at(0)}
    phase = "Running" if state is RUNNING else "Succeeded"
    return {
        "metadata": identity | {"ownerReferences": [{"uid": owner}], **metadata},
        "spec": {"containers": [{"name": "step"}]},
        "status": {"phase": phase, "containerStatuses": [{"name": "step", "state": state}]},
    }


def verdict_after(*pods, second=15):
    observed = ObservedJob(None, Ref("shop", "run", "run"), "job")
    metadata = {"uid": "job", "resourceVersion": "1", "ownerReferences": [{"uid": "run"}]}
    observed.observe_job({"metadata": metadata, "spec": {}})
    for each in pods:
        observed.observe_pod(each)
    return job_state(observed.job, observed.pod, observed.pod_is_gone, parse_time(at(second)))


def test_a_late_event_does_not_undo_a_newer_read():
    assert isinstance(verdict_after(pod(3, exited(5)), pod(2, RUNNING)), Exited)


def test_a_pod_with_copied_labels_is_ignored():
    assert verdict_after(pod(2, RUNNING), pod(3, exited(5), owner="other")) == Running()


def test_a_result_stands_when_the_pod_is_deleted_afterwards():
    assert isinstance(verdict_after(pod(3, exited(5), **deleted(by=10, grace=0))), Exited)


def test_a_stopped_pod_is_no_success_once_the_kubelet_has_confirmed_its_deletion():
    """That second deletion moves deletionTimestamp to its own time, which is after the container's end."""
    asked = pod(2, RUNNING, **deleted(by=40, grace=30))
    confirmed = pod(4, exited(11), **deleted(by=12, grace=0))
    assert verdict_after(asked, confirmed).reason == "PodDeleted"
    assert verdict_after(confirmed, asked).reason == "PodDeleted"


def test_a_shortened_grace_shortens_the_wait():
    asked, forced = pod(2, RUNNING, **deleted(by=40, grace=30)), pod(3, RUNNING, **deleted(by=12, grace=0))
    assert isinstance(verdict_after(asked, second=20), Running)
    assert verdict_after(asked, forced, second=20).reason == "PodDeleted"


@pytest.mark.parametrize("made_at", [0, 1])
def test_a_surplus_pod_that_the_job_controller_deletes_does_not_end_the_attempt(made_at):
    twin = pod(3, exited(11), uid="twin", creationTimestamp=at(made_at), **deleted(by=10, grace=0))
    assert verdict_after(twin, pod(2, RUNNING)) == verdict_after(pod(2, RUNNING), twin) == Running()
    assert isinstance(verdict_after(twin, pod(4, exited(12))), Exited)


def test_of_two_pods_the_one_that_ends_gives_the_result():
    assert isinstance(verdict_after(pod(3, RUNNING, uid="twin", creationTimestamp=at(1)), pod(4, exited(5))), Exited)
