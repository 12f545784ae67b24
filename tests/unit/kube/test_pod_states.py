"""What a kubelet reports of a Pod that goes wrong, and what that means for the attempt."""

import pytest

from stepwell.api.durations import parse_time
from stepwell.kube.jobs.states import Exited, Running, Starting, job_state, may_be_running, state_from_events
from tests.unit.kube.test_observed import RUNNING, at, deleted

JOB = {"metadata": {}, "spec": {}}
WAITING = {"waiting": {"reason": "PodInitializing"}}
KILLED = {"terminated": {"exitCode": 0, "reason": "OOMKilled"}}


def pod(step=WAITING, first=None, metadata=None, **status):
    """`first` has the spec and the status of an init container."""
    firsts = [{"name": "first", **first}] if first else []
    return {
        "metadata": metadata or {},
        "spec": {"nodeName": "n1", "containers": [{"name": "step"}], "initContainers": firsts},
        "status": {"containerStatuses": [{"name": "step", "state": step}], "initContainerStatuses": firsts, **status},
    }


def verdict(pod):
    return job_state(JOB, pod, False, 0)


@pytest.mark.parametrize("killed", [pod(KILLED), pod(first={"state": KILLED})], ids=["step", "init"])
def test_an_oom_kill_is_a_failure_whatever_the_exit_code(killed):
    assert isinstance(exited := verdict(killed), Exited)
    assert exited.has_failed


@pytest.mark.parametrize("reason", ["OutOfcpu", "NodeAffinity", "NodeShutdown", "UnexpectedAdmissionError", "Evicted"])
@pytest.mark.parametrize("step", [WAITING, {"terminated": {"exitCode": 0}}])
def test_a_pod_that_the_kubelet_turns_away_gets_a_free_attempt(reason, step):
    fault = verdict(pod(step, phase="Failed", reason=reason, message="why"))
    assert (fault.reason, fault.disrupted, f"({reason}): why" in fault.message) == ("Evicted", True, True)


@pytest.mark.parametrize("code", [0, 143])
def test_a_container_that_the_kubelet_stopped_is_judged_once_the_cause_has_come(code):
    stopped = {"terminated": {"exitCode": code, "finishedAt": at(1)}}
    sandbox = {"type": "PodReadyToStartContainers", "status": "False"}
    cause = {
        "type": "DisruptionTarget",
        "status": "True",
        "reason": "TerminationByKubelet",
        "lastTransitionTime": at(2),
    }
    assert isinstance(verdict(pod(stopped, phase="Running", conditions=[sandbox | {"status": "True"}])), Exited)
    assert verdict(pod(stopped, phase="Running", conditions=[sandbox])) == Running()
    fault = verdict(pod(stopped, phase="Failed" if code else "Succeeded", conditions=[sandbox, cause]))
    assert (fault.reason, fault.disrupted) == ("Evicted", True)


def test_a_pods_own_deadline_is_no_eviction():
    fault = verdict(pod(phase="Failed", reason="DeadlineExceeded"))
    assert (fault.reason, fault.disrupted) == ("Timeout", False)


@pytest.mark.parametrize(("probe", "is_slow"), [({"periodSeconds": 10}, False), ({"failureThreshold": 30}, True)])
@pytest.mark.parametrize(
    "state", [RUNNING, {"terminated": {"exitCode": 1}}, {"waiting": {"reason": "CrashLoopBackOff"}}]
)
def test_a_sidecar_that_is_not_ready_holds_the_step_up_in_each_state(state, probe, is_slow):
    stuck = verdict(pod(first={"restartPolicy": "Always", "startupProbe": probe, "state": state, "restartCount": 1}))
    assert (stuck.reason, stuck.waits_for_capacity, "'first'" in stuck.message) == ("PodNotStarted", is_slow, True)


def test_each_sidecar_has_a_grace_of_its_own():
    sidecar = {"restartPolicy": "Always", "startupProbe": {"periodSeconds": 10}, "state": RUNNING}
    assert verdict(pod(first=sidecar)).cause != verdict(pod(first=sidecar | {"name": "second"})).cause


def test_only_an_ordinary_init_container_counts_as_work():
    assert verdict(pod(first={"state": RUNNING})) == Running()
    assert isinstance(verdict(pod(first={"restartPolicy": "Always", "state": RUNNING, "started": True})), Starting)


@pytest.mark.parametrize(
    ("reasons", "is_overdue", "words"),
    [
        (["Scheduled", "FailedMount", "DNSConfigForming"], False, "FailedMount"),
        (["FailedMount", "Pulling"], True, None),
        (["Pulled", "Started"], False, None),
        (["Pulled", "Started"], True, "postStart"),
        (["Scheduled"], True, "node n1"),
        ([], True, None),
    ],
)
def test_only_the_latest_event_says_why_a_pod_has_not_started(reasons, is_overdue, words):
    events = [{"metadata": {"resourceVersion": str(n + 9)}, "reason": each} for n, each in enumerate(reasons)]
    stuck = state_from_events(pod(), events, is_overdue)
    assert stuck is None if words is None else words in stuck.message


@pytest.mark.parametrize(
    ("step", "disruption", "is_awaited"),
    [
        (RUNNING, None, True),
        (RUNNING, "EvictionByEvictionAPI", True),
        (RUNNING, "DeletionByTaintManager", False),
        (WAITING, None, False),
    ],
)
def test_past_its_grace_a_pod_at_work_is_awaited_until_its_node_is_lost(step, disruption, is_awaited):
    conditions = [{"type": "DisruptionTarget", "status": "True", "reason": disruption}] if disruption else []
    stopping = pod(step, metadata=deleted(by=30, grace=30), conditions=conditions)
    assert may_be_running(stopping, parse_time(at(29)))
    assert may_be_running(stopping, parse_time(at(59))) == is_awaited
