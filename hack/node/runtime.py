"""Starts and ends the processes that stand in for containers."""

import asyncio
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from hack.files import CHECKOUT
from hack.node import namespace, processes, programs, reaper, rewriting
from hack.node.launch import Launch

Output = Callable[[str, bytes], None]
"""Takes a stream's name and its next chunk, which is empty at the end."""

MAX_RSS_UNIT = 1 if sys.platform == "darwin" else 1024

_CHUNK_BYTES = 1 << 16


class StartError(Exception):
    """The command never ran."""


class Process:
    """A container's first process, with a pipe for each of its two streams."""

    def __init__(self, pid: int, pipes: dict[str, int], output: Output) -> None:
        self.pid = pid
        self.exit_code: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self.peak_bytes = 0
        self._pipes = pipes
        self._output = output
        for stream, pipe in pipes.items():
            os.set_blocking(pipe, False)
            asyncio.get_running_loop().add_reader(pipe, self._copy, stream)

    def send(self, number: signal.Signals, *, as_pid_1: bool = False) -> None:
        """Like a container runtime, tell only this process. The kernel gives PID 1 no default action but SIGKILL's."""
        if not self.exit_code.done() and (
            number == signal.SIGKILL or not as_pid_1 or processes.has_handler(self.pid, number)
        ):
            os.kill(self.pid, number)

    def finish(self, wait_status: int, usage: resource.struct_rusage) -> None:
        for stream in list(self._pipes):
            # Bounded by the largest pipe, since a process that could not be killed could write for ever.
            for _ in range(16):
                if not self._copy(stream):
                    break
            if stream in self._pipes:
                self._close(stream)
        self.peak_bytes = usage.ru_maxrss * MAX_RSS_UNIT
        code = os.waitstatus_to_exitcode(wait_status)
        self.exit_code.set_result(code if code >= 0 else 128 - code)

    def _copy(self, stream: str) -> bool:
        try:
            chunk = os.read(self._pipes[stream], _CHUNK_BYTES)
        except BlockingIOError:
            return False
        if chunk:
            self._output(stream, chunk)
        else:
            self._close(stream)
        return bool(chunk)

    def _close(self, stream: str) -> None:
        pipe = self._pipes.pop(stream)
        asyncio.get_running_loop().remove_reader(pipe)
        os.close(pipe)
        self._output(stream, b"")


class Runtime:
    """It forks, since the mounts must be made between fork and exec. So the node must never start a thread."""

    def __init__(self, directory: Path, *, allow_namespaces: bool) -> None:
        self._root = directory / "root"
        self._root.mkdir(exist_ok=True)
        self._is_privileged = (
            allow_namespaces and os.geteuid() == 0 and namespace.is_available(self._root, privileged=True)
        )
        self.uses_namespaces = self._is_privileged or (
            allow_namespaces and namespace.is_available(self._root, privileged=False)
        )
        self.directory = directory if self.uses_namespaces else rewriting.plain_alias(directory)
        self._processes: dict[int, Process] = {}
        reaper_input, self._to_reaper = os.pipe()
        self._reaper = subprocess.Popen(
            [sys.executable, "-m", reaper.__name__], stdin=reaper_input, cwd=CHECKOUT, start_new_session=True
        )
        os.close(reaper_input)
        processes.adopt_orphans()
        asyncio.get_running_loop().add_signal_handler(signal.SIGCHLD, self._reap)

    async def start(self, launch: Launch, output: Output, *, inside: Process | None = None) -> Process:
        """Start a container, or another command `inside` one."""
        if not launch.command:
            raise StartError("no command specified: the local node ignores images, so it knows no entrypoint")
        if not self.uses_namespaces:
            launch = rewriting.rewrite(launch)
        (stdout, child_stdout), (stderr, child_stderr), (complaints, child_complaints) = (os.pipe() for _ in range(3))
        pid = os.fork()
        if pid == 0:
            self._become(launch, inside, child_stdout, child_stderr, child_complaints)
        for pipe in (child_stdout, child_stderr, child_complaints):
            os.close(pipe)
        process = self._processes[pid] = Process(pid, {"stdout": stdout, "stderr": stderr}, output)
        try:
            complaint = await _read_once(complaints)
        except asyncio.CancelledError:
            process.send(signal.SIGKILL)
            raise
        if complaint:
            await asyncio.shield(process.exit_code)
            raise StartError(complaint.decode(errors="replace"))
        return process

    def close(self) -> None:
        """Return once every container has been killed."""
        asyncio.get_running_loop().remove_signal_handler(signal.SIGCHLD)
        os.close(self._to_reaper)
        self._reaper.wait()

    def _become(self, launch: Launch, inside: Process | None, stdout: int, stderr: int, complaints: int) -> NoReturn:
        """Runs in the child. A successful exec closes `complaints` with nothing written."""
        step = "preparing the process"
        try:
            signal.set_wakeup_fd(-1)
            for number in (
                signal.SIGTERM,
                signal.SIGINT,
                signal.SIGHUP,
                signal.SIGQUIT,
                signal.SIGPIPE,
                signal.SIGXFSZ,
            ):
                signal.signal(number, signal.SIG_DFL)
            os.setsid()
            processes.adopt_orphans()
            os.write(self._to_reaper, b"+%d\n" % os.getpid())
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(stdout, 1)
            os.dup2(stderr, 2)
            step = "mounting the volumes"
            if self.uses_namespaces and inside:
                namespace.join(inside.pid, launch.user, privileged=self._is_privileged)
            elif self.uses_namespaces:
                namespace.enter(self._root, launch.mounts, launch.user, privileged=self._is_privileged)
            step = f'chdir to cwd ("{launch.working_directory}")'
            Path(launch.working_directory).mkdir(parents=True, exist_ok=True)
            os.chdir(launch.working_directory)
            if self._is_privileged:
                step = "unable to setup user"
                namespace.become(launch.user)
            step = f'exec: "{launch.command[0]}"'
            programs.execute(launch, programs.find(launch))
        except (OSError, ValueError) as error:
            cause = (getattr(error, "strerror", None) or "").lower() or str(error)
            os.write(complaints, os.fsencode(f"unable to start container process: {step}: {cause}")[:4096])
        finally:
            os._exit(128)

    def _reap(self) -> None:
        for pid, process in list(self._processes.items()):
            ended, wait_status, usage = os.wait4(pid, os.WNOHANG)
            if ended:
                del self._processes[pid]
                # Its group first: that takes one call, and is all that can be done where orphans are not adopted.
                processes.kill(-pid)
                processes.kill_orphans({self._reaper.pid, *self._processes})
                process.finish(wait_status, usage)
                os.write(self._to_reaper, b"-%d\n" % pid)


async def _read_once(pipe: int) -> bytes:
    loop = asyncio.get_running_loop()
    readable = asyncio.Event()
    loop.add_reader(pipe, readable.set)
    try:
        await readable.wait()
        return os.read(pipe, _CHUNK_BYTES)
    finally:
        loop.remove_reader(pipe)
        os.close(pipe)
