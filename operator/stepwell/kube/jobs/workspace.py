"""Creates the PersistentVolumeClaim that the Jobs of one run share, passes it to a replay, and explains its faults."""

import re

from stepwell.api.names import RUN, RUN_LABEL, WORKFLOW_LABEL, Kind, Ref, generated_name, status_of
from stepwell.api.values import Json, Object, to_json
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.rules.replay_workspace import taken_by
from stepwell.engine.state.reports import Fault
from stepwell.kube.jobs.observed import is_owned_by
from stepwell.kube.jobs.states import Stuck, state_after_refusal
from stepwell.kube.kinds import EVENT
from stepwell.kube.store import KubeStore
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.store import (
    AlreadyExistsError,
    ApiError,
    ConflictError,
    ForbiddenError,
    InvalidError,
    NotFoundError,
)

CLAIM = Kind("v1", "PersistentVolumeClaim", "persistentvolumeclaims")
_REJECTED = "WorkspaceRejected"
_PROJECTED_VOLUMES = ("secret", "configMap", "downwardAPI", "projected")
_UNAFFECTED_VOLUMES = ("emptyDir", "ephemeral", "hostPath", "image", "nfs")
"""These belong to the Pod alone, or the kubelet does not change their owner."""


def claim_name(run: Ref) -> str:
    return generated_name(f"{run.name[:36]}-workspace", run.uid)


def security_context(pod_spec: Object, group: int) -> Json:
    """A new volume belongs to root. `fsGroup` has the kubelet give it to a group that every container is in."""
    given = pod_spec.get("securityContext") or {}
    if not isinstance(given, dict) or "fsGroup" in given:
        return given
    if any(map(_would_be_changed, pod_spec.get("volumes", []))):
        # The group is enough once any other step's Pod has used the workspace.
        groups = given.get("supplementalGroups") or []
        return given | {"supplementalGroups": [*groups, group]} if isinstance(groups, list) else given
    return {"fsGroup": group, "fsGroupChangePolicy": "OnRootMismatch", **given}


def _would_be_changed(volume: Object) -> bool:
    """`fsGroup` applies to all of a Pod's volumes: it would take over others' data, and widen a mode such as 0400."""
    kind, source = next(((key, value) for key, value in volume.items() if key != "name"), ("emptyDir", None))
    if kind in _PROJECTED_VOLUMES:
        return re.search(r'"(defaultMode|mode)":', to_json(source)) is not None
    return kind not in _UNAFFECTED_VOLUMES and not (isinstance(source, dict) and source.get("readOnly"))


async def ensure_claim(store: KubeStore, attempt: Attempt) -> Fault | Stuck | None:
    """None once the claim exists. It need not be bound, since many classes bind only for a Pod."""
    name = claim_name(attempt.workspace_maker)
    try:
        claim = await store.get(CLAIM, attempt.run.namespace, name)
        # A new one would lack the files of the steps that a replay has kept.
        if claim is None and attempt.workspace_maker == attempt.run:
            claim = await _create(store, attempt)
    except (ConflictError, NotFoundError):
        raise
    except ApiError as error:
        subject = "the workspace's PersistentVolumeClaim"
        return state_after_refusal(error, _REJECTED, subject, "spec.workspace.volumeClaimSpec")
    if claim is None or "deletionTimestamp" in claim["metadata"]:
        return Fault("WorkspaceDeleted", f"the workspace's PersistentVolumeClaim {name} was deleted; start a new run")
    if not is_owned_by(claim, attempt.run.uid):
        return Fault(_REJECTED, f"another PersistentVolumeClaim is named {name}; delete it", retryable=True)
    return None


async def take_claim(store: KubeStore, maker: Ref, source: Ref, replay: Ref) -> str | None:
    """Make `replay` the only owner, or say why not. Raises ConflictError if the claim changes meanwhile."""
    name = claim_name(maker)
    claim = await store.get(CLAIM, maker.namespace, name)
    if claim is None or "deletionTimestamp" in claim["metadata"]:
        return (
            f"the workspace's PersistentVolumeClaim {name} is gone, with the files of the steps that it would keep; "
            "use `from: Start`, or `from: Step` with the first Job"
        )
    if is_owned_by(claim, replay.uid):
        return None
    owners = claim["metadata"].get("ownerReferences", [])
    for owner in (each for each in owners if each["kind"] == RUN.name and each["uid"] != source.uid):
        # A replay can take the claim, and then be cancelled before it starts.
        taker = await store.get_same(RUN, Ref(maker.namespace, owner["name"], owner["uid"]))
        if taker is None or not is_finished(taker) or "startedAt" in status_of(taker):
            return taken_by(owner["name"])
    owners = [*(each for each in owners if each["kind"] != RUN.name), replay.as_owner(RUN)]
    try:
        await store.patch(CLAIM, claim, {"metadata": {"labels": {RUN_LABEL: replay.name}, "ownerReferences": owners}})
    except (ForbiddenError, InvalidError) as error:
        return f"the operator cannot take over the PersistentVolumeClaim {name} ({error}); let it patch that claim"
    return None


async def explain_unscheduled(store: KubeStore, run: Ref, stuck: Stuck) -> Stuck:
    """A claim may be unbound only because its Pod is unscheduled, so it is blamed only on further evidence."""
    name = claim_name(run)
    claim = await store.get(CLAIM, run.namespace, name)
    if claim is None or status_of(claim).get("phase") == "Bound":
        return stuck
    warnings = await store.select(EVENT, run.namespace, fields=f"involvedObject.uid={Ref.of(claim).uid},type=Warning")
    if not warnings and "volume" not in stuck.message.lower():
        return stuck
    cause = (warnings[-1].get("message", "") if warnings else stuck.message).rstrip(".")
    storage_class = claim["spec"].get("storageClassName")
    wanted = f"the StorageClass {storage_class!r}" if storage_class else "a default StorageClass"
    message = (
        f"the workspace's PersistentVolumeClaim {name} has no volume ({cause}); "
        f"check that {wanted} exists and can provide spec.workspace.volumeClaimSpec"
    )
    return Stuck("WorkspaceUnbound", message, waits_for_capacity=True)


async def _create(store: KubeStore, attempt: Attempt) -> Object | None:
    assert attempt.workspace is not None
    run = attempt.run
    metadata = {
        "namespace": run.namespace,
        "name": claim_name(run),
        "labels": attempt.labels | {WORKFLOW_LABEL: attempt.workflow, RUN_LABEL: run.name},
        "ownerReferences": [run.as_owner(RUN)],
    }
    try:
        return await store.create(CLAIM, {"metadata": metadata, "spec": attempt.workspace.volume_claim_spec})
    except AlreadyExistsError:
        return await store.get(CLAIM, run.namespace, claim_name(run))
