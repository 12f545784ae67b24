"""Reads what has become of an attempt from its Job and Pod. No I/O."""

from dataclasses import dataclass
from typing import TypeAlias

from stepwell.api import limits
from stepwell.api.durations import parse_time
from stepwell.api.job import CONTAINER_NAME
from stepwell.api.values import Object
from stepwell.engine.reports import Fault

_PULL_ERRORS = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "ImageInspectError", "RegistryUnavailable")
_ON_THE_WAY = (None, "ContainerCreating", "PodInitializing")
_NODE_LOSS = ("DeletionByPodGC", "DeletionByTaintManager")
_SHUTDOWN_SLACK = 5000
_MESSAGE_BYTES_PER_POD = 12 * limits.KIB


@dataclass(frozen=True)
class Exited:
    """A container ended by itself. Its output or log is still to be read."""

    container: str
    terminated: Object


@dataclass(frozen=True)
class Stuck:
    reason: str
    message: str
    waits_for_room: bool = False
    """Quota and nodes come free by themselves, so they get the longer grace."""


@dataclass(frozen=True)
class Starting:
    """Not running yet. If something is wrong, only the Events of `subject` say so."""

    subject: Object


@dataclass(frozen=True)
class Running:
    look_again_at: int | None = None


Verdict: TypeAlias = Exited | Fault | Stuck | Starting | Running


def judge(job: Object | None, pod: Object | None, pod_is_gone: bool, now: int) -> Verdict:
    """The Pod comes first: the Job controller reports an ending about a second later."""
    if pod is not None and (exited := _exit_of(pod)):
        return exited
    if job is None or "deletionTimestamp" in job["metadata"]:
        return Fault("JobDeleted", "the Job was deleted before it ended; give the step `retry` to outlast that", True)
    failure = _condition(job, "Failed") or _condition(job, "FailureTarget")
    if failure and failure.get("reason") == "DeadlineExceeded":
        return Fault("Timeout", "the Job ran past its deadline; raise `timeout` if it needs longer", retryable=True)
    if pod is not None and not (pod_is_gone and _is_undisturbed(pod) and has_work_left(pod)):
        return _judge_interruption(pod, pod_is_gone, now) or _judge_start(pod)
    # Nobody saw how a Pod ended, whether or not it was seen before. Only its Job can tell.
    if failure and failure.get("reason") == "PodFailurePolicy":
        return Fault("Evicted", f"the Pod was evicted: {failure.get('message')}", retryable=True, disrupted=True)
    if failure or _condition(job, "Complete"):
        # A drain also takes Pods that have exited with 0, and their Jobs keep no trace of that eviction.
        message = "the Pod was deleted before its result was read; give the step `retry`"
        return Fault("PodDeleted", message, retryable=True, disrupted=not failure)
    return Running() if pod or job["spec"].get("suspend") else Starting(job)


def standing(pod: Object, is_gone: bool) -> tuple[bool, bool, bool, str]:
    """Of a Job's Pods, the highest counts. A controller that loses a reply makes two, and later deletes one."""
    is_alive = not is_gone and _is_undisturbed(pod)
    is_disrupted = bool(_condition(pod, "DisruptionTarget"))
    return bool(_exit_of(pod)), is_alive, is_disrupted, pod["metadata"]["creationTimestamp"]


def judge_events(subject: Object, warnings: list[Object]) -> Stuck | None:
    """Why a Job has no Pod, or why a Pod's containers have not been created."""
    latest = max(warnings, key=lambda event: int(event["metadata"]["resourceVersion"]), default={})
    message = latest.get("message", "")
    if "template" in subject["spec"]:
        return (
            Stuck("PodNotCreated", message, "exceeded quota" in message)
            if latest.get("reason") == "FailedCreate"
            else None
        )
    if latest.get("reason") in ("FailedMount", "FailedAttachVolume", "FailedCreatePodSandBox"):
        return Stuck("PodNotStarted", f"{latest['reason']}: {message}", waits_for_room=True)
    return None


def has_work_left(pod: Object | None) -> bool:
    """Whether the Job must be deleted for it to stop. If not, it is kept for its log."""
    if pod is None:
        return True
    ended = {status["name"] for status in _statuses(pod) if "terminated" in status.get("state", {})}
    is_over = pod["status"].get("phase") in ("Succeeded", "Failed")
    return not is_over and any(container["name"] not in ended for container in pod["spec"]["containers"])


def is_finished(job: Object) -> bool:
    return bool(_condition(job, "Complete") or _condition(job, "Failed"))


def deletion_asked_at(pod: Object) -> int | None:
    metadata = pod["metadata"]
    if "deletionTimestamp" not in metadata:
        return None
    return parse_time(metadata["deletionTimestamp"]) - 1000 * int(metadata.get("deletionGracePeriodSeconds", 0))


def output_capacity(pod: Object) -> int:
    """The kubelet shares a fixed room for termination messages among a Pod's containers."""
    count = sum(len(pod["spec"].get(name, [])) for name in ("containers", "initContainers", "ephemeralContainers"))
    return min(limits.JOB_OUTPUT_FILE_BYTES, _MESSAGE_BYTES_PER_POD // count)


def _exit_of(pod: Object) -> Exited | None:
    status = pod["status"]
    sidecars = {each["name"] for each in pod["spec"].get("initContainers", []) if each.get("restartPolicy") == "Always"}
    for container in _statuses(pod):
        terminated, name = container.get("state", {}).get("terminated"), container["name"]
        if not terminated or _was_stopped(pod, terminated):
            continue
        is_init = container in status.get("initContainerStatuses", []) and name not in sidecars
        if name == CONTAINER_NAME or (is_init and terminated["exitCode"]):
            return Exited(name, terminated)
    return None


def _is_undisturbed(pod: Object) -> bool:
    return "deletionTimestamp" not in pod["metadata"] and not _condition(pod, "DisruptionTarget")


def _was_stopped(pod: Object, terminated: Object) -> bool:
    """A process that is told to stop may exit with 0, its work half done."""
    times = [] if (asked_at := deletion_asked_at(pod)) is None else [asked_at]
    if disruption := _condition(pod, "DisruptionTarget"):
        times.append(parse_time(disruption["lastTransitionTime"]))
    if pod["status"].get("reason"):
        return True
    return bool(times) and (not terminated.get("finishedAt") or parse_time(terminated["finishedAt"]) >= min(times))


def _judge_interruption(pod: Object, is_gone: bool, now: int) -> Verdict | None:
    status, deleted_by = pod["status"], pod["metadata"].get("deletionTimestamp")
    if not is_gone and status.get("phase") not in ("Succeeded", "Failed"):
        if deleted_by is None:
            return None
        # Wait for it to stop, so that the next attempt does not overlap it. A lost node never says that it has.
        if now < (overdue := parse_time(deleted_by) + _SHUTDOWN_SLACK):
            return Running(overdue)
    if disruption := _condition(pod, "DisruptionTarget"):
        reason = "NodeLost" if disruption.get("reason") in _NODE_LOSS else "Evicted"
        message = f"the cluster took the Pod away ({disruption.get('reason')}): {disruption.get('message')}"
        return Fault(reason, message, retryable=True, disrupted=True)
    if deleted_by or is_gone:
        return Fault("PodDeleted", "the Pod was deleted before it ended; give the step `retry` to outlast that", True)
    reason = {"Evicted": "Evicted", "DeadlineExceeded": "Timeout"}.get(status.get("reason"), "JobFailed")
    return Fault(reason, f"the Pod failed ({status.get('reason')}): {status.get('message')}", retryable=True)


def _judge_start(pod: Object) -> Verdict:
    states = {container["name"]: container.get("state", {}) for container in _statuses(pod)}
    if "running" in states.get(CONTAINER_NAME, {}):
        return Running()
    for name, state in states.items():
        reason = state.get("waiting", {}).get("reason")
        if reason not in _ON_THE_WAY:
            message = f"container {name!r}: {reason}: {state['waiting'].get('message', '')}"
            if reason == "InvalidImageName":
                return Fault("ImagePullFailed", f"{message}; correct the image's name")
            return Stuck("ImagePullFailed" if reason in _PULL_ERRORS else "PodNotStarted", message)
    if unscheduled := _condition(pod, "PodScheduled", "False"):
        return Stuck("Unschedulable", unscheduled.get("message", "no node fits the Pod"), waits_for_room=True)
    return Running() if any("running" in state for state in states.values()) else Starting(pod)


def _statuses(pod: Object) -> list[Object]:
    return [*pod["status"].get("initContainerStatuses", []), *pod["status"].get("containerStatuses", [])]


def _condition(resource: Object, name: str, status: str = "True") -> Object | None:
    conditions = resource.get("status", {}).get("conditions") or []
    return next((each for each in conditions if (each["type"], each["status"]) == (name, status)), None)
