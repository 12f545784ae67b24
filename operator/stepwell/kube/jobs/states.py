"""Works out from a Job and its Pod whether an attempt is starting, stuck, running or over. It does no I/O."""

from dataclasses import dataclass
from typing import TypeAlias

from stepwell.api import limits
from stepwell.api.durations import parse_time
from stepwell.api.job import CONTAINER_NAME
from stepwell.api.names import revision, status_of
from stepwell.api.values import Object
from stepwell.engine.state.reports import Fault
from stepwell.runtime.store import ApiError, DeniedError, ForbiddenError, InvalidError

_PULL_ERRORS = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "ImageInspectError", "RegistryUnavailable")
_ON_THE_WAY = (None, "ContainerCreating", "PodInitializing")
_NODE_LOSS = ("DeletionByPodGC", "DeletionByTaintManager")
_SETUP_WARNINGS = (
    "FailedAttachVolume", "FailedMount", "FailedMapVolume", "FailedPrepareDynamicResources", "NetworkNotReady",
    "FailedCreatePodContainer", "FailedCreatePodSandBox",
)  # fmt: skip
_CONTAINER_EVENTS = ("Pulling", "Pulled", "Created", "Started")
_SHUTDOWN_SLACK = 5000
_SLOW_SIDECAR_SECONDS = 120
"""A startup probe that allows longer than this gets the longer grace."""
_MESSAGE_BYTES_PER_POD = 12 * limits.KIB


@dataclass(frozen=True)
class Exited:
    """A container ended by itself. Its output or log is still to be read."""

    container: str
    terminated: Object

    @property
    def is_out_of_memory(self) -> bool:
        """On cgroup v1 only one process is killed, so a script may go on without it, and exit with 0."""
        return self.terminated.get("reason") == "OOMKilled"

    @property
    def has_failed(self) -> bool:
        return bool(self.terminated["exitCode"]) or self.is_out_of_memory


@dataclass(frozen=True)
class Stuck:
    reason: str
    message: str
    waits_for_capacity: bool = False
    """Quota and nodes can become free without help, so these get the longer grace period."""
    sidecar: str | None = None

    @property
    def cause(self) -> tuple[str, bool, str | None]:
        """The grace period restarts when this changes."""
        return self.reason, self.waits_for_capacity, self.sidecar


@dataclass(frozen=True)
class Starting:
    """Not running yet. If something is wrong, only the Events of `subject` say so."""

    subject: Object


@dataclass(frozen=True)
class Running:
    recheck_at: int | None = None


JobState: TypeAlias = Exited | Fault | Stuck | Starting | Running


def job_state(job: Object | None, pod: Object | None, pod_is_gone: bool, now: int) -> JobState:
    """The Pod comes first: the Job controller reports an ending about a second later."""
    if pod is not None and (exited := _exit_of(pod)):
        return Running() if not pod_is_gone and _awaits_phase(pod) else exited
    if job is None or "deletionTimestamp" in job["metadata"]:
        return Fault("JobDeleted", "the Job was deleted before it ended; give the step `retry` to outlast that", True)
    failure = _condition(job, "Failed") or _condition(job, "FailureTarget")
    if failure and failure.get("reason") == "DeadlineExceeded":
        return Fault("Timeout", "the Job ran past its deadline; raise `timeout` if it needs longer", retryable=True)
    if pod is not None and not (pod_is_gone and _is_undisturbed(pod) and has_work_left(pod)):
        return _interruption_state(pod, pod_is_gone, now) or _start_state(pod)
    # No Pod was seen to end, so only the Job can say what happened.
    if failure and failure.get("reason") == "PodFailurePolicy":
        return Fault("Evicted", f"the Pod was evicted: {failure.get('message')}", retryable=True, disrupted=True)
    if failure or _condition(job, "Complete"):
        # A drain also takes Pods that have exited with 0, and their Jobs keep no trace of that eviction.
        message = "the Pod was deleted before its result was read; give the step `retry`"
        return Fault("PodDeleted", message, retryable=True, disrupted=not failure, work_done=not failure)
    return Running() if pod or job["spec"].get("suspend") else Starting(job)


def pod_rank(pod: Object, is_gone: bool) -> tuple[bool, bool, bool, str]:
    """Of a Job's Pods, the highest is used. A Job controller that loses a reply makes two, and later deletes one."""
    is_alive = not is_gone and _is_undisturbed(pod)
    is_disrupted = bool(_condition(pod, "DisruptionTarget"))
    return bool(_exit_of(pod)), is_alive, is_disrupted, pod["metadata"]["creationTimestamp"]


def state_from_events(subject: Object, events: list[Object], is_overdue: bool = False) -> Stuck | None:
    """Why a Job has no Pod, or why a Pod's containers have not been created."""
    events = sorted(events, key=revision, reverse=True)
    if "template" in subject["spec"]:
        message = next((event.get("message", "") for event in events if event.get("reason") == "FailedCreate"), None)
        return None if message is None else Stuck("PodNotCreated", message, "exceeded quota" in message)
    # The kubelet tries again after a warning, and turns to the containers only once that has worked.
    latest = next((event for event in events if event.get("reason") in (*_SETUP_WARNINGS, *_CONTAINER_EVENTS)), {})
    if latest.get("reason") in _SETUP_WARNINGS:
        return Stuck("PodNotStarted", f"{latest['reason']}: {latest.get('message', '')}", waits_for_capacity=True)
    # Events expire, so a Pod that its node has accepted and that has none may be in a long image pull.
    may_be_pulling = latest.get("reason") == "Pulling" or (not events and _statuses(subject))
    if is_overdue and subject["spec"].get("nodeName") and not may_be_pulling:
        message = f"node {subject['spec']['nodeName']} has not started the step; check it, and any postStart hook"
        return Stuck("PodNotStarted", message, waits_for_capacity=True)
    return None


def state_after_refusal(error: ApiError, reason: str, subject: str, field: str) -> Fault | Stuck:
    """What follows when the API server will not create `subject`, which was made from the Workflow's `field`."""
    message = f"Kubernetes refused {subject}: {error}"
    if isinstance(error, ForbiddenError | DeniedError):
        return Stuck(reason, message, "quota" in str(error))
    if isinstance(error, InvalidError):
        return Fault(reason, f"{message}; correct {field}")
    return Stuck(reason, message, True)


def has_work_left(pod: Object | None) -> bool:
    """Whether the Job must be deleted for it to stop. If not, it is kept for its log."""
    if pod is None:
        return True
    ended = {status["name"] for status in _statuses(pod) if "terminated" in status.get("state", {})}
    is_over = pod["status"].get("phase") in ("Succeeded", "Failed")
    return not is_over and any(container["name"] not in ended for container in pod["spec"]["containers"])


def given_up_at(pod: Object) -> int | None:
    """When to stop waiting for a Pod to stop. None if it may be running on a node that is not known to be lost."""
    is_lost = (_condition(pod, "DisruptionTarget") or {}).get("reason") in _NODE_LOSS
    is_at_work = any(
        "running" in each.get("state", {}) for each in _statuses(pod) if each["name"] not in _sidecars(pod)
    )
    if "deletionTimestamp" not in pod["metadata"] or (is_at_work and not is_lost):
        return None
    return parse_time(pod["metadata"]["deletionTimestamp"]) + _SHUTDOWN_SLACK


def may_be_running(pod: Object, now: int) -> bool:
    return has_work_left(pod) and ((until := given_up_at(pod)) is None or now < until)


def is_finished(job: Object) -> bool:
    return bool(_condition(job, "Complete") or _condition(job, "Failed"))


def deletion_asked_at(pod: Object) -> int | None:
    metadata = pod["metadata"]
    if "deletionTimestamp" not in metadata:
        return None
    return parse_time(metadata["deletionTimestamp"]) - 1000 * int(metadata.get("deletionGracePeriodSeconds", 0))


def may_hide_eviction(pod: Object) -> bool:
    """Evicted for its storage, a Pod that then exits with 0 is shown as a success. Only an Event says otherwise."""
    spec = pod["spec"]
    containers = [*spec.get("initContainers", []), *spec["containers"]]
    has_limit = any("ephemeral-storage" in each.get("resources", {}).get("limits", {}) for each in containers)
    has_limit |= any("sizeLimit" in volume.get("emptyDir", {}) for volume in spec.get("volumes", []))
    return has_limit and not _condition(pod, "PodReadyToStartContainers")


def eviction_fault(reason: str, message: str | None) -> Fault:
    return Fault("Evicted", f"the node turned the Pod away ({reason}): {message}", retryable=True, disrupted=True)


def output_capacity(pod: Object) -> int:
    """The kubelet divides a fixed number of bytes for termination messages among a Pod's containers."""
    count = sum(len(pod["spec"].get(name, [])) for name in ("containers", "initContainers", "ephemeralContainers"))
    return min(limits.JOB_OUTPUT_FILE_BYTES, _MESSAGE_BYTES_PER_POD // count)


def _exit_of(pod: Object) -> Exited | None:
    status = pod["status"]
    sidecars = _sidecars(pod)
    for container in _statuses(pod):
        terminated, name = container.get("state", {}).get("terminated"), container["name"]
        if not terminated or _was_stopped(pod, terminated):
            continue
        is_init = container in status.get("initContainerStatuses", []) and name not in sidecars
        exited = Exited(name, terminated)
        if name == CONTAINER_NAME or (is_init and exited.has_failed):
            return exited
    return None


def _awaits_phase(pod: Object) -> bool:
    """A container that ends by itself is reported while the sandbox is still up. One that the kubelet has stopped is
    reported after that is down, and the cause follows a moment later, with the Pod's phase."""
    is_over = pod["status"].get("phase") in ("Succeeded", "Failed") or "deletionTimestamp" in pod["metadata"]
    return not is_over and bool(_condition(pod, "PodReadyToStartContainers", "False"))


def _is_undisturbed(pod: Object) -> bool:
    return "deletionTimestamp" not in pod["metadata"] and not _condition(pod, "DisruptionTarget")


def _was_stopped(pod: Object, terminated: Object) -> bool:
    """A process that is told to stop may exit with 0, its work half done."""
    times = [] if (asked_at := deletion_asked_at(pod)) is None else [asked_at]
    if disruption := _condition(pod, "DisruptionTarget"):
        times.append(parse_time(disruption["lastTransitionTime"]))
    # The kubelet dates its own condition to after the containers have stopped.
    if pod["status"].get("reason") or (disruption or {}).get("reason") == "TerminationByKubelet":
        return True
    return bool(times) and (not terminated.get("finishedAt") or parse_time(terminated["finishedAt"]) >= min(times))


def _interruption_state(pod: Object, is_gone: bool, now: int) -> JobState | None:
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
    if (cause := status.get("reason")) in (None, "DeadlineExceeded"):
        return Fault("Timeout" if cause else "JobFailed", f"the Pod failed ({cause}): {status.get('message')}", True)
    # The kubelet sets no condition when it rejects a Pod, or evicts one for its ephemeral storage.
    return eviction_fault(cause, status.get("message"))


def _start_state(pod: Object) -> JobState:
    states = {container["name"]: container.get("state", {}) for container in _statuses(pod)}
    if "running" in states.get(CONTAINER_NAME, {}):
        return Running()
    sidecars = _sidecars(pod)
    for status in _statuses(pod):
        if status["name"] in sidecars and (stuck := _sidecar_state(sidecars[status["name"]], status)):
            return stuck
    for name, state in states.items():
        reason = state.get("waiting", {}).get("reason")
        if reason not in _ON_THE_WAY:
            message = f"container {name!r}: {reason}: {state['waiting'].get('message', '')}"
            if reason == "InvalidImageName":
                return Fault("ImagePullFailed", f"{message}; correct the image's name")
            return Stuck("ImagePullFailed" if reason in _PULL_ERRORS else "PodNotStarted", message)
    if unscheduled := _condition(pod, "PodScheduled", "False"):
        return Stuck("Unschedulable", unscheduled.get("message", "no node fits the Pod"), waits_for_capacity=True)
    preparing = (each for each in pod["status"].get("initContainerStatuses", []) if each["name"] not in sidecars)
    return Running() if any("running" in each.get("state", {}) for each in preparing) else Starting(pod)


def _sidecar_state(spec: Object, status: Object) -> Stuck | None:
    """The step waits for its sidecars. One that keeps restarting is stuck throughout, so its grace period runs on."""
    name, state, probe = spec["name"], status.get("state", {}), spec.get("startupProbe")
    has_run = "running" in state or "terminated" in state or status.get("restartCount")
    if status.get("started") or not has_run or ("running" in state and not probe):
        return None
    if not probe:
        return Stuck(
            "PodNotStarted", f"sidecar {name!r} has exited before the step could start; see its log", False, name
        )
    seconds = probe.get("initialDelaySeconds", 0) + probe.get("periodSeconds", 10) * probe.get("failureThreshold", 3)
    message = f"sidecar {name!r} has not passed its startup probe; see its log, and the Pod's Events"
    return Stuck("PodNotStarted", message, seconds > _SLOW_SIDECAR_SECONDS, name)


def _sidecars(pod: Object) -> dict[str, Object]:
    return {
        each["name"]: each for each in pod["spec"].get("initContainers", []) if each.get("restartPolicy") == "Always"
    }


def _statuses(pod: Object) -> list[Object]:
    return [*pod["status"].get("initContainerStatuses", []), *pod["status"].get("containerStatuses", [])]


def _condition(resource: Object, name: str, status: str = "True") -> Object | None:
    conditions = status_of(resource).get("conditions") or []
    return next((each for each in conditions if (each["type"], each["status"]) == (name, status)), None)
