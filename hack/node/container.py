"""One container's life: waiting for its image and its configuration, running, and being restarted."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from hack.node import faults, launch, resources
from hack.node.api import Api, Json, describe_pod, now
from hack.node.events import Events
from hack.node.logs import Log, read_tail
from hack.node.memory import MemoryLimit
from hack.node.probes import ProbeError, Prober
from hack.node.runtime import Process, Runtime, StartError
from hack.node.sources import ConfigError
from hack.node.tasks import Tasks
from hack.node.volumes import Volume

RETRY_SECONDS = 0.5
SHORTEST_GRACE_SECONDS = 2

_MESSAGE_BYTES = 4096
_POD_MESSAGE_BYTES = 12 * 1024
_FALLBACK_LINES = 80
_FALLBACK_BYTES = 2048
_START_ERROR = (
    "failed to create containerd task: failed to create shim task: "
    "OCI runtime create failed: runc create failed: {}: unknown"
)


@dataclass
class Sandbox:
    """What the containers of one Pod share."""

    api: Api
    runtime: Runtime
    tasks: Tasks
    events: Events
    pod: Json
    folder: Path
    on_change: Callable[[], None]
    volumes: dict[str, Volume] = field(default_factory=dict)


class Container:
    def __init__(self, sandbox: Sandbox, group: str, index: int, restart_policy: str) -> None:
        """It takes up the status that the Pod already has, as it must after a restart of the node."""
        self._sandbox = sandbox
        self._group = group
        self._index = index
        self._restart_policy = restart_policy
        self.name: str = self._spec["name"]
        status = sandbox.pod["status"]
        reported = status.get("initContainerStatuses", []) + status.get("containerStatuses", [])
        known: Json = next((entry for entry in reported if entry["name"] == self.name), {})
        reason = "PodInitializing" if sandbox.pod["spec"].get("initContainers") else "ContainerCreating"
        self.state: Json = known.get("state") or {"waiting": {"reason": reason}}
        self._last_state: Json = known.get("lastState", {})
        self._attempt: int = known.get("restartCount", 0)
        self.log = Log(self._folder(self._attempt) / "log")
        # Once set, these two stay set through restarts. `has_started` also needs the startup probe to pass.
        self.has_run = asyncio.Event()
        self.has_started = asyncio.Event()
        self.is_removed = False
        self._is_started = False
        self._stopping = asyncio.Event()
        self._stop_signal = signal.SIGTERM
        self._process: Process | None = None
        if self.log.path.exists():
            self.has_run.set()
            self.has_started.set()
            if "terminated" not in self.state:
                self.mark_unknown()

    @property
    def has_succeeded(self) -> bool:
        return bool(self.state.get("terminated", {}).get("exitCode") == 0)

    @property
    def is_executing(self) -> bool:
        return self._process is not None and not self._process.exit_code.done()

    @property
    def is_ready(self) -> bool:
        return "running" in self.state and self._is_started

    @property
    def post_start_hook(self) -> Json | None:
        hook: Json | None = self._spec.get("lifecycle", {}).get("postStart")
        return hook

    @property
    def id(self) -> str:
        identity = f"{self._sandbox.pod['metadata']['uid']}-{self.name}-{self._attempt}"
        return f"containerd://{sha256(identity.encode()).hexdigest()}"

    @property
    def previous_log(self) -> Log:
        is_between_attempts = "waiting" in self.state and self.log.path.exists() and not self.is_executing
        return self.log if is_between_attempts else Log(self._folder(self._attempt - 1) / "log")

    def status(self) -> Json:
        is_finished_init = self._group == "initContainers" and self._restart_policy != "Always" and self.has_succeeded
        status = {
            "name": self.name,
            "image": self._spec["image"],
            "imageID": "",
            "state": self.state,
            "lastState": self._last_state,
            "ready": self.is_ready or is_finished_init,
            "started": self.is_ready,
            "restartCount": self._attempt,
        }
        return status | ({"containerID": self.id} if self.has_run.is_set() else {})

    async def run(self) -> None:
        """Return when the container has ended for good, or was stopped."""
        if "terminated" not in self.state:
            await self._run_once()
        while not self._stopping.is_set() and self._should_restart:
            ended = self.state
            # A kubelet restarts once at once, and then waits 10 s, doubling up to five minutes.
            if self._attempt:
                await self._back_off(min(10 * 2 ** (self._attempt - 1), 300))
            if self._stopping.is_set():
                self.state, self._last_state = ended, {}
                return
            self._last_state = ended
            self._attempt += 1
            self.log = Log(self._folder(self._attempt) / "log")
            await self._run_once()

    def stop(self, number: signal.Signals) -> None:
        self._stopping.set()
        if self._stop_signal != signal.SIGKILL:
            self._stop_signal = number
        self._send(number)

    def mark_unknown(self) -> None:
        message = "The container could not be located when the pod was terminated"
        self.state = {"terminated": {"exitCode": 137, "reason": "ContainerStatusUnknown", "message": message}}

    @property
    def _spec(self) -> Json:
        # Read anew each time, since an image can be corrected in a live Pod.
        spec: Json = self._sandbox.pod["spec"][self._group][self._index]
        return spec

    @property
    def _should_restart(self) -> bool:
        return self._restart_policy == "Always" or (self._restart_policy == "OnFailure" and not self.has_succeeded)

    def _folder(self, attempt: int) -> Path:
        return self._sandbox.folder / "containers" / self.name / str(attempt)

    async def _back_off(self, seconds: int) -> None:
        pod = describe_pod(self._sandbox.pod)
        await self._record("BackOff", f"Back-off restarting failed container {self.name} in pod {pod}")
        if self._group == "initContainers" and self._sandbox.pod["spec"]["restartPolicy"] == "Never":
            # Kubelet 1.34 goes by the Pod's policy here, so such a sidecar only shows as terminated.
            self._last_state = {}
            self._sandbox.on_change()
        else:
            self._last_state = self.state
            duration = f"{seconds // 60}m{seconds % 60}s".removeprefix("0m")
            message = f"back-off {duration} restarting failed container={self.name} pod={pod}"
            self._set_state("waiting", {"reason": "CrashLoopBackOff", "message": message})
        await self._pause(seconds)

    async def _run_once(self) -> None:
        prepared = await self._prepare()
        if prepared is None or self._stopping.is_set():
            return
        started_at = now()
        self.log.open()
        try:
            outcome = await self._execute(prepared, started_at)
        except StartError as error:
            self.log.close()
            outcome = {"exitCode": 128, "reason": "StartError", "message": _START_ERROR.format(error)}
            started_at = "1970-01-01T00:00:00Z"  # As containerd reports it.
            await self._record("Failed", f"Error: {outcome['message']}")
        self.has_run.set()
        self.is_removed |= faults.has_fault(self._sandbox.pod, faults.Fault.COLLECTED)
        self._set_state("terminated", outcome | {"startedAt": started_at, "finishedAt": now(), "containerID": self.id})

    async def _execute(self, prepared: launch.Launch, started_at: str) -> Json:
        sandbox = self._sandbox
        self._is_started = self.is_removed = False
        process = self._process = await sandbox.runtime.start(prepared, self.log.write)
        watchers = []
        if self.post_start_hook or "startupProbe" in self._spec:
            prober = Prober(sandbox.runtime, self._spec, prepared, process)
            watchers.append(sandbox.tasks.start(self._start_up(prober, started_at)))
        else:
            self._mark_running(started_at)
            self._mark_started()
        memory = None
        if limit_bytes := resources.whole(resources.limit(self._spec, "memory")):
            memory = MemoryLimit(process, limit_bytes)
            watchers.append(sandbox.tasks.start(memory.enforce()))
        is_first = (self._group, self._index) == ("containers", 0)
        runs_out_of_memory = is_first and faults.has_fault(self._sandbox.pod, faults.Fault.OOM)
        if runs_out_of_memory:
            self._send(signal.SIGKILL)
        elif self._stopping.is_set():
            self._send(self._stop_signal)
        code = await asyncio.shield(process.exit_code)
        self.log.close()
        for watcher in watchers:
            watcher.cancel()
        if self._group == "containers" and faults.has_fault(self._sandbox.pod, faults.Fault.LOST):
            # However quick the command, its end must not be reported before the node is lost.
            await self._stopping.wait()
        code, reason = (137, "OOMKilled") if runs_out_of_memory else (code, "Error" if code else "Completed")
        if memory and memory.was_exceeded:
            reason = "OOMKilled"
        return {"exitCode": code, "reason": reason, "message": self._termination_message(failed=code != 0)}

    async def _start_up(self, prober: Prober, started_at: str) -> None:
        grace_seconds = self._sandbox.pod["spec"]["terminationGracePeriodSeconds"]
        # The container is reported as waiting until its hook has returned.
        self._sandbox.on_change()
        if self.post_start_hook and not await self._passes_hook(prober, self.post_start_hook):
            await self._record("FailedPostStartHook", "PostStartHook failed")
            await self._kill("FailedPostStartHook", grace_seconds)
            return
        self._mark_running(started_at)
        if (probe := self._spec.get("startupProbe")) and not await self._passes_probe(prober, probe):
            message = f"Container {self.name} failed startup probe"
            if self._group == "initContainers":
                message = f"Init container {self.name} failed startup probe"
            elif self._restart_policy != "Never":
                message += ", will be restarted"
            await self._kill(message, probe.get("terminationGracePeriodSeconds", grace_seconds))
            return
        self._mark_started()

    @staticmethod
    async def _passes_hook(prober: Prober, hook: Json) -> bool:
        with suppress(ProbeError):
            return await prober.failure(hook) is None
        return False

    async def _passes_probe(self, prober: Prober, probe: Json) -> bool:
        # A kubelet's first try comes before the container does, so the first that counts comes a period later.
        await asyncio.sleep(max(probe.get("initialDelaySeconds", 0) - probe["periodSeconds"], 0))
        failures = 0
        while failures < probe["failureThreshold"]:
            await asyncio.sleep(probe["periodSeconds"])
            if self._stopping.is_set():
                continue
            try:
                if (failure := await prober.failure(probe)) is None:
                    return True
                failures += 1
                await self._record("Unhealthy", f"Startup probe failed: {failure}")
            except ProbeError as error:
                await self._record("Unhealthy", f"Startup probe errored and resulted in unknown state: {error}")
        return False

    async def _kill(self, message: str, grace_seconds: int) -> None:
        """End this attempt only. It is cancelled when the process ends."""
        await self._record("Killing", message, kind="Normal")
        self._send(signal.SIGTERM)
        await asyncio.sleep(max(grace_seconds, SHORTEST_GRACE_SECONDS))
        self._send(signal.SIGKILL)

    def _send(self, number: signal.Signals) -> None:
        spec = self._sandbox.pod["spec"]
        if self._process:
            self._process.send(number, as_pid_1=not (spec.get("shareProcessNamespace") or spec.get("hostPID")))

    def _mark_running(self, started_at: str) -> None:
        self.has_run.set()
        self._set_state("running", {"startedAt": started_at})

    def _mark_started(self) -> None:
        self._is_started = True
        self.has_started.set()
        self._sandbox.on_change()

    async def _record(self, reason: str, message: str, kind: str = "Warning") -> None:
        await self._sandbox.events.record(reason, message, f"spec.{self._group}{{{self.name}}}", kind)

    async def _prepare(self) -> launch.Launch | None:
        """Wait until nothing keeps the container from starting. None means that it was stopped first."""
        sandbox = self._sandbox
        while not self._stopping.is_set():
            image = self._spec["image"]
            if not faults.is_valid_image(image):
                await self._wait("InvalidImageName", f'couldn\'t parse image name "{image}": invalid reference format')
            elif problem := faults.pull_error(image):
                if self.state.get("waiting", {}).get("reason") in {"ErrImagePull", "ImagePullBackOff"}:
                    await self._wait("ImagePullBackOff", f'Back-off pulling image "{image}": ErrImagePull: {problem}')
                else:
                    await self._wait("ErrImagePull", problem)
            else:
                try:
                    folder = self._folder(self._attempt)
                    return await launch.prepare(sandbox.api, sandbox.pod, self._spec, sandbox.volumes, folder)
                except (ConfigError, OSError) as error:
                    if self.state.get("waiting", {}).get("message") != str(error):
                        await self._record("Failed", f"Error: {error}")
                    await self._wait("CreateContainerConfigError", str(error))
        return None

    async def _wait(self, reason: str, message: str) -> None:
        self._set_state("waiting", {"reason": reason, "message": message})
        await self._pause(RETRY_SECONDS)

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)

    def _set_state(self, name: str, details: Json) -> None:
        if self.state != {name: details}:
            self.state = {name: details}
            self._sandbox.on_change()

    def _termination_message(self, *, failed: bool) -> str:
        try:
            message = read_tail(self._folder(self._attempt) / launch.TERMINATION_MESSAGE_FILE, _MESSAGE_BYTES)
        except OSError:
            message = b""
        if not message and failed and self._spec["terminationMessagePolicy"] == "FallbackToLogsOnError":
            message = self.log.tail(_FALLBACK_LINES, _FALLBACK_BYTES)
        spec = self._sandbox.pod["spec"]
        share = _POD_MESSAGE_BYTES // (len(spec["containers"]) + len(spec.get("initContainers", [])))
        # A kubelet keeps the end of the file, but the beginning of what exceeds the container's share.
        return message[:share].decode(errors="replace")
