"""A Pod's conditions, as a kubelet derives them from the state of its containers."""

from collections.abc import Sequence

from hack.node.api import Json, now


class Conditions:
    """Remembers when each condition last changed."""

    def __init__(self, pod: Json) -> None:
        self._latest: dict[str, Json] = {entry["type"]: entry for entry in pod["status"].get("conditions", [])}

    def derive(
        self, phase: str, *, has_sandbox: bool, uninitialized: Sequence[str], unready: Sequence[str]
    ) -> list[Json]:
        final_reason = {"Succeeded": "PodCompleted", "Failed": "PodFailed"}.get(phase)
        readiness: tuple[bool, str | None, str | None] = (True, None, None)
        if final_reason:
            readiness = (False, final_reason, None)
        elif unready:
            readiness = (False, "ContainersNotReady", f"containers with unready status: [{' '.join(unready)}]")
        incomplete = f"containers with incomplete status: [{' '.join(uninitialized)}]"
        initialization = (
            ("ContainersNotInitialized", incomplete)
            if uninitialized
            else ("PodCompleted" if phase == "Succeeded" else None, None)
        )
        return [
            self._condition("PodReadyToStartContainers", has_sandbox and not final_reason),
            self._condition("Initialized", not uninitialized, *initialization),
            self._condition("Ready", *readiness),
            self._condition("ContainersReady", *readiness),
            self._condition("PodScheduled", True),
        ]

    def _condition(self, kind: str, holds: bool, reason: str | None = None, message: str | None = None) -> Json:
        before = self._latest.get(kind, {})
        since = before.get("lastTransitionTime") if before.get("status") == str(holds) else None
        # In a patch, null removes what was there.
        self._latest[kind] = {
            "type": kind,
            "status": str(holds),
            "lastTransitionTime": since or now(),
            "reason": reason,
            "message": message,
        }
        return self._latest[kind]


def node_loss_conditions() -> list[Json]:
    """What the control plane writes on the Pods of a node that has stopped reporting."""
    disruption = {"reason": "DeletionByTaintManager", "message": "Taint manager: deleting due to NoExecute taint"}
    return [
        {"type": "Ready", "status": "False", "lastTransitionTime": now()},
        {"type": "DisruptionTarget", "status": "True", "lastTransitionTime": now(), **disruption},
    ]
