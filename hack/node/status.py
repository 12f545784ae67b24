"""A Pod's conditions, as a kubelet derives them from the state of its containers."""

from collections.abc import Sequence

from hack.node.api import Json, now


class Conditions:
    """Remembers when each condition last changed."""

    def __init__(self, pod: Json) -> None:
        self._latest: dict[str, Json] = {entry["type"]: entry for entry in pod["status"].get("conditions", [])}

    def derive(
        self, phase: str, *, has_volumes: bool, uninitialized: Sequence[str], unready: Sequence[str]
    ) -> list[Json]:
        final_reason = {"Succeeded": "PodCompleted", "Failed": "PodFailed"}.get(phase)
        readiness = (
            not unready and not final_reason,
            final_reason or "ContainersNotReady",
            None if final_reason else f"containers with unready status: [{' '.join(unready)}]",
        )
        incomplete = f"containers with incomplete status: [{' '.join(uninitialized)}]"
        return [
            self._condition("PodReadyToStartContainers", has_volumes and not final_reason),
            self._condition("Initialized", not uninitialized, "ContainersNotInitialized", incomplete),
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
            "reason": None if holds else reason,
            "message": None if holds else message,
        }
        return self._latest[kind]


def node_loss_conditions() -> list[Json]:
    """What the control plane writes on the Pods of a node that has stopped reporting."""
    disruption = {"reason": "DeletionByTaintManager", "message": "Taint manager: deleting due to NoExecute taint"}
    return [
        {"type": "Ready", "status": "False", "lastTransitionTime": now()},
        {"type": "DisruptionTarget", "status": "True", "lastTransitionTime": now(), **disruption},
    ]
