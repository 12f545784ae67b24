"""Registers the Node, watches every Pod, and gives each one that is bound here a worker."""

from hack.files import remove_tree
from hack.node.api import Api, ApiError, Json, now
from hack.node.claims import Claims
from hack.node.pod import PodWorker
from hack.node.resources import CAPACITY
from hack.node.runtime import Runtime
from hack.node.scheduler import NODE_LABELS, NODE_NAME, Scheduler
from hack.node.tasks import Tasks
from hack.ports import LOOPBACK

_PODS = "/api/v1/pods"


class Kubelet:
    def __init__(self, api: Api, runtime: Runtime, tasks: Tasks) -> None:
        self._api = api
        self._runtime = runtime
        self._tasks = tasks
        self._claims = Claims(api, runtime.directory)
        self._scheduler = Scheduler(api, tasks, self._claims)
        self._folder = runtime.directory / "pods"
        self._known: set[str] = set()
        self._workers: dict[str, PodWorker] = {}
        self.is_ready = False

    def find(self, namespace: str, name: str) -> PodWorker | None:
        for worker in self._workers.values():
            if (worker.pod["metadata"]["namespace"], worker.pod["metadata"]["name"]) == (namespace, name):
                return worker
        return None

    async def run(self, port: int) -> None:
        await self._register(port)
        self._tasks.start(self._claims.run(self._scheduler.reconsider))
        version = await self._list()
        # Pods that were deleted while the node was down.
        for folder in self._folder.glob("*"):
            if folder.name not in self._workers:
                remove_tree(folder)
        self.is_ready = True
        while True:
            async for change, pod in self._api.watch(_PODS, version):
                if change == "DELETED":
                    self._remove(pod["metadata"]["uid"])
                else:
                    self._update(pod)
            version = await self._list()

    async def _register(self, port: int) -> None:
        try:
            await self._api.request("POST", "/api/v1/nodes", {"metadata": {"name": NODE_NAME, "labels": NODE_LABELS}})
        except ApiError as error:
            if error.status != 409:
                raise
        path = f"/api/v1/nodes/{NODE_NAME}"
        ready = {"type": "Ready", "status": "True", "reason": "KubeletReady", "lastTransitionTime": now()}
        status = {
            "addresses": [{"type": "InternalIP", "address": LOOPBACK}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": port}},
            "capacity": CAPACITY,
            "allocatable": CAPACITY,
            "conditions": [ready],
        }
        await self._api.request("PATCH", f"{path}/status", {"status": status})
        # A new Node is tainted as not ready, and the controller that would lift that is not running.
        await self._api.request("PATCH", path, {"spec": {"taints": None}})

    async def _list(self) -> str:
        listing = await self._api.request("GET", _PODS)
        for uid in self._known - {pod["metadata"]["uid"] for pod in listing["items"]}:
            self._remove(uid)
        # Started and then bound Pods first, so that their requests are counted before any other is admitted or placed.
        for pod in sorted(
            listing["items"], key=lambda pod: ("startTime" not in pod["status"], "nodeName" not in pod["spec"])
        ):
            self._update(pod)
        return str(listing["metadata"]["resourceVersion"])

    def _update(self, pod: Json) -> None:
        uid = pod["metadata"]["uid"]
        self._known.add(uid)
        if uid in self._workers:
            self._workers[uid].update(pod)
        elif pod["spec"].get("nodeName") == NODE_NAME:
            worker = self._workers[uid] = PodWorker(self._api, self._runtime, self._tasks, pod, self._folder / uid)
            worker.rejection = self._scheduler.rejection(pod)
            self._tasks.start(worker.run())
        if uid not in self._workers or not self._workers[uid].rejection:
            self._scheduler.update(pod)

    def _remove(self, uid: str) -> None:
        self._known.discard(uid)
        self._scheduler.remove(uid)
        if worker := self._workers.pop(uid, None):
            worker.remove()
