"""One container's life: waiting for its image and its configuration, running, and being restarted."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hack.node import faults, launch
from hack.node.api import Api, Json, now
from hack.node.logs import Log, read_tail
from hack.node.runtime import Process, Runtime, StartError
from hack.node.sources import ConfigError
from hack.node.volumes import Volume

RETRY_SECONDS = 0.5

_MESSAGE_BYTES = 4096
_POD_MESSAGE_BYTES = 12 * 1024
_FALLBACK_LINES = 80
_FALLBACK_BYTES = 2048


@dataclass
class Sandbox:
    """What the containers of one Pod share."""

    api: Api
    runtime: Runtime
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
        self.has_started = asyncio.Event()
        self._stopping = asyncio.Event()
        self._process: Process | None = None
        if self.log.path.exists():
            self.has_started.set()
            if "terminated" not in self.state:
                self.mark_unknown()

    @property
    def has_succeeded(self) -> bool:
        return bool(self.state.get("terminated", {}).get("exitCode") == 0)

    @property
    def previous_log(self) -> Log:
        is_between_attempts = "waiting" in self.state and self.log.path.exists()
        return self.log if is_between_attempts else Log(self._folder(self._attempt - 1) / "log")

    def status(self) -> Json:
        is_running = "running" in self.state
        is_finished_init = self._group == "initContainers" and self._restart_policy != "Always" and self.has_succeeded
        status = {
            "name": self.name,
            "image": self._spec["image"],
            "imageID": "",
            "state": self.state,
            "lastState": self._last_state,
            "ready": is_running or is_finished_init,
            "started": is_running,
            "restartCount": self._attempt,
        }
        return status | ({"containerID": self._id} if self.has_started.is_set() else {})

    async def run(self) -> None:
        """Return when the container has ended for good, or was stopped."""
        if "terminated" not in self.state:
            await self._run_once()
        while not self._stopping.is_set() and self._should_restart:
            self._last_state = self.state
            # A kubelet restarts once at once, and then waits 10 s, doubling up to five minutes.
            if self._attempt:
                delay = min(10 * 2 ** (self._attempt - 1), 300)
                await self._wait(
                    "CrashLoopBackOff", f"back-off {delay}s restarting failed container={self.name}", delay
                )
            if self._stopping.is_set():
                self.state, self._last_state = self._last_state, {}
                return
            self._attempt += 1
            self.log = Log(self._folder(self._attempt) / "log")
            await self._run_once()

    def stop(self, number: signal.Signals) -> None:
        self._stopping.set()
        if self._process:
            self._process.send(number)

    def mark_unknown(self) -> None:
        message = "The container could not be located when the pod was terminated"
        self.state = {"terminated": {"exitCode": 137, "reason": "ContainerStatusUnknown", "message": message}}

    @property
    def _spec(self) -> Json:
        # Read anew each time, since an image can be corrected in a live Pod.
        spec: Json = self._sandbox.pod["spec"][self._group][self._index]
        return spec

    @property
    def _id(self) -> str:
        return f"process://{self._sandbox.pod['metadata']['uid']}-{self.name}-{self._attempt}"

    @property
    def _should_restart(self) -> bool:
        return self._restart_policy == "Always" or (self._restart_policy == "OnFailure" and not self.has_succeeded)

    def _folder(self, attempt: int) -> Path:
        return self._sandbox.folder / "containers" / self.name / str(attempt)

    async def _run_once(self) -> None:
        prepared = await self._prepare()
        if prepared is None or self._stopping.is_set():
            return
        started_at = now()
        self.log.open()
        try:
            outcome = await self._execute(prepared, started_at)
        except StartError as error:
            outcome = {"exitCode": 128, "reason": "StartError", "message": str(error)}
            started_at = "1970-01-01T00:00:00Z"  # As containerd reports it.
        finally:
            self.log.close()
        self._set_state("terminated", outcome | {"startedAt": started_at, "finishedAt": now(), "containerID": self._id})

    async def _execute(self, prepared: launch.Launch, started_at: str) -> Json:
        process = self._process = await self._sandbox.runtime.start(prepared, self.log)
        self.has_started.set()
        self._set_state("running", {"startedAt": started_at})
        is_first = (self._group, self._index) == ("containers", 0)
        runs_out_of_memory = is_first and faults.has_fault(self._sandbox.pod, faults.Fault.OOM)
        if runs_out_of_memory or self._stopping.is_set():
            process.send(signal.SIGKILL)
        code = await asyncio.shield(process.exit_code)
        if self._group == "containers" and faults.has_fault(self._sandbox.pod, faults.Fault.LOST):
            # However quick the command, its end must not be reported before the node is lost.
            await self._stopping.wait()
        code, reason = (137, "OOMKilled") if runs_out_of_memory else (code, "Error" if code else "Completed")
        return {"exitCode": code, "reason": reason, "message": self._termination_message(failed=code != 0)}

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
                    await self._wait("CreateContainerConfigError", str(error))
        return None

    async def _wait(self, reason: str, message: str, seconds: float = RETRY_SECONDS) -> None:
        self._set_state("waiting", {"reason": reason, "message": message})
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
