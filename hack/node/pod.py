"""One Pod's life on the node, from its volumes to its deletion."""

import asyncio
import signal
import time
from datetime import datetime
from pathlib import Path

from hack.files import remove_tree
from hack.node import eviction, volumes
from hack.node.api import Api, Json, now
from hack.node.container import RETRY_SECONDS, SHORTEST_GRACE_SECONDS, Container, Sandbox
from hack.node.events import Events
from hack.node.faults import Fault, has_fault
from hack.node.resources import is_sidecar
from hack.node.runtime import Runtime
from hack.node.scheduler import Rejection, has_finished
from hack.node.sources import ConfigError
from hack.node.status import Conditions, node_loss_conditions
from hack.node.tasks import Tasks
from hack.ports import LOOPBACK

_DEADLINE_EXCEEDED = {
    "phase": "Failed",
    "reason": "DeadlineExceeded",
    "message": "Pod was active on the node longer than the specified deadline",
}


class PodWorker:
    def __init__(self, api: Api, runtime: Runtime, tasks: Tasks, pod: Json, folder: Path) -> None:
        self._api = api
        self._tasks = tasks
        self._events = Events(api, pod)
        self._directory = runtime.directory
        self._changed = asyncio.Event()
        self._stopping = asyncio.Event()
        self._deleting = asyncio.Event()
        self._gone = asyncio.Event()
        self._sandbox = Sandbox(api, runtime, tasks, self._events, pod, folder, self._changed.set)
        self._init: list[Container] = []
        self._sidecars: list[Container] = []
        policy = pod["spec"]["restartPolicy"]
        for index, spec in enumerate(pod["spec"].get("initContainers", [])):
            own_policy = "Always" if is_sidecar(spec) else "Never" if policy == "Never" else "OnFailure"
            self._init.append(Container(self._sandbox, "initContainers", index, own_policy))
            if is_sidecar(spec):
                self._sidecars.append(self._init[-1])
        self._main = [
            Container(self._sandbox, "containers", index, spec.get("restartPolicy", policy))
            for index, spec in enumerate(pod["spec"]["containers"])
        ]
        self.containers = {container.name: container for container in self._init + self._main}
        self.is_lost = has_fault(pod, Fault.LOST) and pod["status"].get("phase") == "Running"
        self.rejection: Rejection | None = None
        self._runs: dict[Container, asyncio.Task[None]] = {}
        self._conditions = Conditions(pod)
        known_start = pod["status"].get("startTime")
        self._start_time: str = known_start or now()
        self._started = datetime.fromisoformat(known_start).timestamp() if known_start else time.time()
        self._has_volumes = False
        self._has_expired = False
        self._eviction_message = ""
        self._outcome: Json = {}
        self._deadline: asyncio.TimerHandle | None = None
        self._kill_timers: list[asyncio.TimerHandle] = []
        self.update(pod)

    @property
    def pod(self) -> Json:
        return self._sandbox.pod

    def update(self, pod: Json) -> None:
        self._sandbox.pod = pod
        if self._deadline:
            self._deadline.cancel()
        if "deletionTimestamp" in pod["metadata"]:
            self._deleting.set()
            self._stop(pod["metadata"].get("deletionGracePeriodSeconds", 0))
        elif seconds := pod["spec"].get("activeDeadlineSeconds"):
            self._deadline = asyncio.get_running_loop().call_later(self._started + seconds - time.time(), self._expire)

    def remove(self) -> None:
        """The Pod is no longer in the API."""
        self._gone.set()
        self._deleting.set()
        self._stop(0)

    async def run(self) -> None:
        if self.rejection:
            await self._reject(self.rejection)
        elif not has_finished(self.pod) and not self.is_lost:
            reporter = self._tasks.start(self._report())
            await self._live()
            await reporter
        if self.is_lost:
            await self._api.patch_status(self.pod, {"conditions": node_loss_conditions()})
            await self._api.delete_pod(self.pod, grace_seconds=None)
        else:
            await self._deleting.wait()
            await self._api.delete_pod(self.pod, grace_seconds=0)
        await self._gone.wait()
        for timer in filter(None, [self._deadline, *self._kill_timers]):
            timer.cancel()
        remove_tree(self._sandbox.folder)

    async def _reject(self, rejection: Rejection) -> None:
        await self._events.record(rejection.reason, rejection.message)
        status = {"phase": "Failed", "reason": rejection.reason, "message": f"Pod was rejected: {rejection.message}"}
        await self._api.patch_status(self.pod, status | {"startTime": self._start_time, "conditions": None})

    async def _live(self) -> None:
        startup = self._tasks.start(self._run_containers())
        startup.add_done_callback(lambda _: self._stop(self.pod["spec"]["terminationGracePeriodSeconds"]))
        if limits := eviction.limits_of(self.pod, self._sandbox.folder):
            watcher = self._tasks.start(self._evict_past(limits))
            startup.add_done_callback(lambda _: watcher.cancel())
        await self._stopping.wait()
        was_interrupted = not startup.done()
        startup.cancel()
        await self._terminate([container for container in self._runs if container not in self._sidecars])
        for sidecar in reversed(self._sidecars):
            await self._terminate([sidecar])
        if was_interrupted and not self._uninitialized():
            for container in self._main:
                if "terminated" not in container.state:
                    container.mark_unknown()
        has_succeeded = all(container.has_succeeded for container in self._main)
        self._outcome = (
            _DEADLINE_EXCEEDED if self._has_expired else {"phase": "Succeeded" if has_succeeded else "Failed"}
        )
        if self._eviction_message:
            # A kubelet lets a success stand, even if the container was only obeying its SIGTERM.
            if not has_succeeded:
                self._outcome = {"phase": "Failed", "reason": "Evicted", "message": self._eviction_message}
            for container in self.containers.values():
                container.is_removed = True
        self._changed.set()

    async def _evict_past(self, limits: list[eviction.Limit]) -> None:
        message = (await eviction.first_exceeded(limits)).message
        await self._events.record("Evicted", message)
        self._eviction_message = message
        self._stop(0)

    async def _run_containers(self) -> None:
        """Cancelling this starts nothing more, and leaves alone what is running."""
        await self._set_up_volumes()
        for container in self._init:
            run = self._start(container)
            if container in self._sidecars:
                await container.has_started.wait()
                continue
            await asyncio.wait([run])
            if not container.has_succeeded:
                return
        for container in self._main:
            self._start(container)
            if container.post_start_hook:
                await container.has_run.wait()
        await asyncio.wait([self._runs[container] for container in self._main])

    def _start(self, container: Container) -> asyncio.Task[None]:
        self._runs[container] = self._tasks.start(container.run())
        return self._runs[container]

    async def _set_up_volumes(self) -> None:
        containers = self.pod["spec"].get("initContainers", []) + self.pod["spec"]["containers"]
        mounted = {mount["name"] for container in containers for mount in container.get("volumeMounts", [])}
        for volume in self.pod["spec"].get("volumes", []):
            name, last_problem = volume["name"], ""
            while name in mounted and name not in self._sandbox.volumes:
                try:
                    folder = self._sandbox.folder / "volumes" / name
                    self._sandbox.volumes[name] = await volumes.set_up(
                        self._api, self.pod, volume, folder, self._directory
                    )
                except (ConfigError, OSError) as error:
                    if str(error) != last_problem:
                        last_problem = str(error)
                        self._changed.set()
                        await self._events.record(
                            "FailedMount", f'MountVolume.SetUp failed for volume "{name}" : {error}'
                        )
                    await asyncio.sleep(RETRY_SECONDS)
        self._has_volumes = True

    def _expire(self) -> None:
        if not self._stopping.is_set():
            self._has_expired = True
            self._stop(self.pod["spec"]["terminationGracePeriodSeconds"])

    def _stop(self, grace_seconds: int) -> None:
        """Of several calls, the one whose grace period ends first counts."""
        self._stopping.set()
        self._kill_timers.append(
            asyncio.get_running_loop().call_later(max(grace_seconds, SHORTEST_GRACE_SECONDS), self._kill)
        )

    def _kill(self) -> None:
        for container in self.containers.values():
            container.stop(signal.SIGKILL)

    async def _terminate(self, containers: list[Container]) -> None:
        for container in containers:
            container.stop(signal.SIGTERM)
        if runs := [self._runs[container] for container in containers if container in self._runs]:
            await asyncio.wait(runs)

    async def _report(self) -> None:
        """Write the status whenever it changes. Changes made during a write share the next one."""
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self._gone.is_set():
                return
            if self._eviction_message and not self._outcome:
                continue  # A kubelet reports the end of the containers together with its cause.
            status = self._status()
            await self._api.patch_status(self.pod, status)
            if status["phase"] in {"Succeeded", "Failed"}:
                return
            if status["phase"] == "Running" and has_fault(self.pod, Fault.LOST):
                self.is_lost = True
                self._kill()
                self._stop(0)
                return

    def _uninitialized(self) -> list[str]:
        return [
            container.name
            for container in self._init
            if not (container.has_started.is_set() if container in self._sidecars else container.has_succeeded)
        ]

    def _status(self) -> Json:
        have_run = all(container.has_run.is_set() or "terminated" in container.state for container in self._main)
        phase = self._outcome.get("phase", "Running" if have_run else "Pending")
        # A kubelet reports nothing while a hook runs, so the first container's hook also hides the sandbox.
        first = next(iter(self.containers.values()))
        is_in_first_hook = first.post_start_hook and first.is_executing and not first.has_run.is_set()
        conditions = self._conditions.derive(
            phase,
            has_sandbox=self._has_volumes and not is_in_first_hook,
            uninitialized=self._uninitialized(),
            unready=[container.name for container in self._sidecars + self._main if not container.is_ready],
        )
        return {
            **self._outcome,
            "phase": phase,
            "conditions": conditions,
            "startTime": self._start_time,
            "hostIP": LOOPBACK,
            "podIP": LOOPBACK,
            "initContainerStatuses": [container.status() for container in self._init],
            "containerStatuses": [container.status() for container in self._main],
        }
