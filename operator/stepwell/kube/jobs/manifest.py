"""Builds the Kubernetes Job for one attempt of a Job step."""

from stepwell.api import limits
from stepwell.api.buckets import BUCKET_LABEL
from stepwell.api.job import CONTAINER_NAME, PodTemplate
from stepwell.api.names import (
    ATTEMPT_LABEL,
    GROUP,
    INDEX_LABEL,
    PARENT_LABEL,
    RUN,
    RUN_LABEL,
    STEP_LABEL,
    TRIGGER_LABEL,
    WORKFLOW_LABEL,
    generated_name,
)
from stepwell.api.values import Object
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.plan.workspace import WORKSPACE_VOLUME, own_mount
from stepwell.engine.rules.effects import Attempt
from stepwell.kube.jobs.workspace import claim_name, security_context
from stepwell.runtime.executors.containers import container_spec, job_name, job_of

OUTPUT_PATH = "/dev/termination-log"
RUN_UID_ANNOTATION = f"{GROUP}/run-uid"
"""On a Pod, which can outlast its Job and its run, and then meet a new run of the same name."""
_SCRIPT_FOLDER = "/stepwell"
_SCRIPT_VOLUME = "stepwell-script"
_SCRIPT_ANNOTATION = f"{GROUP}/script"
_DEADLINE_SLACK_SECONDS = 10


def job_manifest(attempt: Attempt, now: int, workspace_group: int | None = None) -> Object:
    step, index = parse_step(attempt.step.name)
    labels = {
        WORKFLOW_LABEL: attempt.workflow,
        RUN_LABEL: attempt.run.name,
        STEP_LABEL: _as_label(step),
        **({} if index is None else {INDEX_LABEL: str(index)}),
        ATTEMPT_LABEL: str(attempt.number),
        **({TRIGGER_LABEL: attempt.trigger} if attempt.trigger else {}),
        **({PARENT_LABEL: attempt.parent} if attempt.parent else {}),
        **({BUCKET_LABEL: attempt.bucket} if attempt.bucket else {}),
    }
    spec: Object = {
        # Retries are the engine's: a Pod that fails is never replaced.
        "backoffLimit": 0,
        "podReplacementPolicy": "Failed",
        "podFailurePolicy": {"rules": [{"action": "FailJob", "onPodConditions": [{"type": "DisruptionTarget"}]}]},
        "template": _pod(attempt, labels, workspace_group),
    }
    if attempt.deadline is not None:
        # The engine enforces the timeout. This stops the Pod if the operator is down by then.
        spec["activeDeadlineSeconds"] = max(attempt.deadline - now, 0) // 1000 + _DEADLINE_SLACK_SECONDS
    metadata = {
        "namespace": attempt.run.namespace,
        "name": job_name(attempt.run, *attempt.key),
        "labels": attempt.labels | labels,
        "ownerReferences": [attempt.run.as_owner(RUN)],
    }
    return {"metadata": metadata, "spec": spec}


def _as_label(step: str) -> str:
    """A label cannot hold the colon of `compensate:NAME`."""
    label = step.replace(":", ".")
    return label if len(label) <= limits.NAME_LENGTH else generated_name(label, step)


def _pod(attempt: Attempt, labels: dict[str, str], workspace_group: int | None) -> Object:
    job = job_of(attempt)
    template = job.pod_template or PodTemplate()
    given = template.spec.get("containers", [])
    container = {
        **next((each for each in given if each["name"] == CONTAINER_NAME), {}),
        **container_spec(attempt, f"{_SCRIPT_FOLDER}/script", OUTPUT_PATH),
        "name": CONTAINER_NAME,
        "terminationMessagePath": OUTPUT_PATH,
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }
    account, is_windows = attempt.service_account, template.spec.get("os") == {"name": "windows"}
    spec = {
        **({"serviceAccountName": account} if account else {"automountServiceAccountToken": False}),
        # PID 1 ignores SIGTERM unless it has a handler, so it would work on after a cancel. This makes it `pause`.
        **({} if is_windows or template.spec.get("hostPID") else {"shareProcessNamespace": True}),
        **template.spec,
        "restartPolicy": "Never",
        "containers": [container, *(each for each in given if each["name"] != CONTAINER_NAME)],
    }
    annotations = {"kubectl.kubernetes.io/default-container": CONTAINER_NAME, **template.metadata.annotations}
    annotations[RUN_UID_ANNOTATION] = attempt.run.uid
    if job.script is not None:
        # Projected from an annotation, a script needs no quoting, no writable disk, and no shell for its shebang.
        annotations[_SCRIPT_ANNOTATION] = job.script
        field = {"fieldPath": f"metadata.annotations['{_SCRIPT_ANNOTATION}']"}
        volume = {
            "name": _SCRIPT_VOLUME,
            "downwardAPI": {"items": [{"path": "script", "mode": 0o555, "fieldRef": field}]},
        }
        spec["volumes"] = [*spec.get("volumes", []), volume]
        mount = {"name": _SCRIPT_VOLUME, "mountPath": _SCRIPT_FOLDER, "readOnly": True}
        container["volumeMounts"] = [*container.get("volumeMounts", []), mount]
    if attempt.workspace:
        if workspace_group is not None and not is_windows:
            spec["securityContext"] = security_context(template.spec, workspace_group)
        claim = claim_name(attempt.workspace_maker)
        volume = {"name": WORKSPACE_VOLUME, "persistentVolumeClaim": {"claimName": claim}}
        spec["volumes"] = [*spec.get("volumes", []), volume]
        if own_mount(job, attempt.workspace) is None:
            mount = {"name": WORKSPACE_VOLUME, "mountPath": attempt.workspace.mount_path}
            container["volumeMounts"] = [*container.get("volumeMounts", []), mount]
    return {"metadata": {"labels": template.metadata.labels | labels, "annotations": annotations}, "spec": spec}
