"""Binds Pods to the one node, or says why not in the real scheduler's words."""

import platform
from collections import Counter
from dataclasses import dataclass

from hack.node import resources
from hack.node.api import Api, Json, now
from hack.node.claims import Claims
from hack.node.faults import Fault, has_fault
from hack.node.tasks import Tasks

NODE_NAME = "local"
NODE_LABELS = {
    "kubernetes.io/hostname": NODE_NAME,
    "kubernetes.io/os": "linux",
    "kubernetes.io/arch": "arm64" if platform.machine() in {"aarch64", "arm64"} else "amd64",
}


_SELECTOR_MISMATCH = "node(s) didn't match Pod's node affinity/selector"


@dataclass(frozen=True)
class Rejection:
    reason: str
    message: str


def has_finished(pod: Json) -> bool:
    return pod["status"].get("phase") in {"Succeeded", "Failed"}


def _selects_this_node(pod: Json) -> bool:
    return bool(pod["spec"].get("nodeSelector", {}).items() <= NODE_LABELS.items())


class Scheduler:
    def __init__(self, api: Api, tasks: Tasks, claims: Claims) -> None:
        self._claims = claims
        self._api = api
        self._tasks = tasks
        self._free = Counter({name: resources.thousandths(value) for name, value in resources.CAPACITY.items()})
        self._placed: dict[str, Counter[str]] = {}
        self._waiting: dict[str, Json] = {}

    def update(self, pod: Json) -> None:
        uid, spec = pod["metadata"]["uid"], pod["spec"]
        if has_finished(pod):
            self.remove(uid)
        elif spec.get("nodeName") == NODE_NAME:
            self._reserve(pod)
        elif "nodeName" in spec or "deletionTimestamp" in pod["metadata"]:
            self.remove(uid)
        elif (
            uid not in self._placed and not spec.get("schedulingGates") and spec["schedulerName"] == "default-scheduler"
        ):
            self._schedule(pod)

    def rejection(self, pod: Json) -> Rejection | None:
        """Why a kubelet would not admit a Pod that came to it without the scheduler."""
        if pod["metadata"]["uid"] in self._placed or "startTime" in pod["status"]:
            return None
        requested = resources.requests(pod)
        for name, quantity in resources.CAPACITY.items():
            if requested[name] > max(self._free[name], 0):
                capacity, unit = resources.thousandths(quantity), 1 if name == "cpu" else 1000
                return Rejection(
                    f"OutOf{name}",
                    f"Node didn't have enough resource: {name}, requested: {requested[name] // unit}, "
                    f"used: {(capacity - self._free[name]) // unit}, capacity: {capacity // unit}",
                )
        if not _selects_this_node(pod):
            return Rejection("NodeAffinity", f"Predicate NodeAffinity failed: {_SELECTOR_MISMATCH}")
        return None

    def remove(self, uid: str) -> None:
        self._waiting.pop(uid, None)
        if released := self._placed.pop(uid, None):
            self._free.update(released)
            self.reconsider()

    def reconsider(self) -> None:
        for pod in list(self._waiting.values()):
            self._schedule(pod)

    def _schedule(self, pod: Json) -> None:
        metadata = pod["metadata"]
        if obstacle := self._claims.obstacle(pod):
            self._hold(pod, f"0/1 nodes are available: {obstacle}.")
            return
        if obstacles := self._obstacles(pod):
            self._hold(pod, f"0/1 nodes are available: {', '.join(f'1 {obstacle}' for obstacle in obstacles)}.")
            return
        self._reserve(pod)
        binding = {
            "metadata": {"name": metadata["name"], "uid": metadata["uid"]},
            "target": {"kind": "Node", "name": NODE_NAME},
        }
        self._tasks.start(self._api.change_pod("POST", pod, "/binding", binding))

    def _obstacles(self, pod: Json) -> list[str]:
        if has_fault(pod, Fault.UNSCHEDULABLE):
            return ["node(s) were unschedulable"]
        if not _selects_this_node(pod):
            return [_SELECTOR_MISMATCH]
        scarce = sorted(name for name, amount in resources.requests(pod).items() if amount > self._free[name])
        return ["Too many pods" if name == "pods" else f"Insufficient {name}" for name in scarce]

    def _hold(self, pod: Json, message: str) -> None:
        self._waiting[pod["metadata"]["uid"]] = pod
        if any(condition.get("message") == message for condition in pod["status"].get("conditions", [])):
            return
        condition = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": message}
        # With the version, this cannot land after a binding that overtook it.
        patch = {
            "metadata": {"resourceVersion": pod["metadata"]["resourceVersion"]},
            "status": {"conditions": [condition | {"lastTransitionTime": now()}]},
        }
        self._tasks.start(self._api.change_pod("PATCH", pod, "/status", patch))

    def _reserve(self, pod: Json) -> None:
        uid = pod["metadata"]["uid"]
        self._waiting.pop(uid, None)
        if uid not in self._placed:
            self._placed[uid] = resources.requests(pod)
            self._free.subtract(self._placed[uid])
