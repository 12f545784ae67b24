"""Starts and ends the processes that stand in for containers."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from hack.node import namespace, reaper, rewriting
from hack.node.launch import Launch
from hack.node.logs import Log

_CHUNK_BYTES = 1 << 16


class StartError(Exception):
    """The command never ran."""


class Process:
    """The leader of a process group, with its output going to a log."""

    def __init__(self, pid: int, output: int, log: Log) -> None:
        self.pid = pid
        self.exit_code: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._output = output
        self._log = log
        os.set_blocking(output, False)
        asyncio.get_running_loop().add_reader(output, self._copy_output)

    def send(self, number: signal.Signals) -> None:
        """Like a container runtime, tell only the first process. The others die with it."""
        if not self.exit_code.done():
            os.kill(self.pid, number)

    def finish(self, wait_status: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        # Bounded by the largest pipe, since a process that left the group could write for ever.
        for _ in range(16):
            if not self._copy_output():
                break
        asyncio.get_running_loop().remove_reader(self._output)
        os.close(self._output)
        code = os.waitstatus_to_exitcode(wait_status)
        self.exit_code.set_result(code if code >= 0 else 128 - code)

    def _copy_output(self) -> bool:
        try:
            chunk = os.read(self._output, _CHUNK_BYTES)
        except BlockingIOError:
            return False
        if chunk:
            self._log.append(chunk)
        else:
            asyncio.get_running_loop().remove_reader(self._output)
        return bool(chunk)


class Runtime:
    """It forks, since the mounts must be made between fork and exec. So the node must never start a thread."""

    def __init__(self, directory: Path, *, allow_namespaces: bool) -> None:
        self._root = directory / "root"
        self._root.mkdir(exist_ok=True)
        self.uses_namespaces = allow_namespaces and namespace.is_available(self._root)
        self.directory = directory if self.uses_namespaces else rewriting.plain_alias(directory)
        self._processes: dict[int, Process] = {}
        reaper_input, self._to_reaper = os.pipe()
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__], stdin=reaper_input, start_new_session=True
        )
        os.close(reaper_input)
        asyncio.get_running_loop().add_signal_handler(signal.SIGCHLD, self._reap)

    async def start(self, launch: Launch, log: Log) -> Process:
        if not launch.command:
            raise StartError("no command specified: the local node ignores images, so it knows no entrypoint")
        if not self.uses_namespaces:
            launch = rewriting.rewrite(launch)
        # A pipe and not the log itself, which `> /dev/stderr` would truncate.
        output, child_output = os.pipe()
        complaints, child_complaints = os.pipe()
        pid = os.fork()
        if pid == 0:
            self._become(launch, child_output, child_complaints)
        os.close(child_output)
        os.close(child_complaints)
        process = self._processes[pid] = Process(pid, output, log)
        if complaint := await _read_once(complaints):
            await asyncio.shield(process.exit_code)
            raise StartError(complaint.decode(errors="replace"))
        return process

    def close(self) -> None:
        """Return once every container has been killed."""
        asyncio.get_running_loop().remove_signal_handler(signal.SIGCHLD)
        os.close(self._to_reaper)
        self._reaper.wait()

    def _become(self, launch: Launch, output: int, complaints: int) -> NoReturn:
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
            os.write(self._to_reaper, b"+%d\n" % os.getpid())
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(output, 1)
            os.dup2(output, 2)
            os.umask(0o022)
            if self.uses_namespaces:
                step = "mounting the volumes"
                namespace.enter(self._root, launch.mounts)
            step = f'chdir to cwd ("{launch.working_directory}")'
            Path(launch.working_directory).mkdir(parents=True, exist_ok=True)
            os.chdir(launch.working_directory)
            step = f'exec: "{launch.command[0]}"'
            os.execvpe(launch.command[0], launch.command, launch.environment)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            os.write(complaints, os.fsencode(f"unable to start container process: {step}: {cause.lower()}")[:4096])
        finally:
            os._exit(128)

    def _reap(self) -> None:
        for pid, process in list(self._processes.items()):
            ended, wait_status = os.waitpid(pid, os.WNOHANG)
            if ended:
                del self._processes[pid]
                process.finish(wait_status)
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
