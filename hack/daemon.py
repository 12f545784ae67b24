"""A detached process that a later command can find again, through a file that can never name a stranger."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from hack.errors import SetupError
from hack.files import CHECKOUT, write_private

START_SECONDS = 120

# Kept so that they can be reaped by whichever Daemon object sees them end.
_children: dict[int, subprocess.Popen[bytes]] = {}


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.025)
    return True


class Daemon:
    def __init__(self, name: str, directory: Path) -> None:
        self.name = name
        self.log = directory / f"{name}.log"
        self.pid_file = directory / f"{name}.pid"

    @property
    def process(self) -> psutil.Process | None:
        """The process that we started, if it is still alive."""
        try:
            number, birth = self.pid_file.read_text().split()
            pid = int(number)
            process = psutil.Process(pid)
            return process if not _has_ended(process) and _birth(pid) == birth else None
        except (OSError, ValueError, psutil.Error):
            return None

    @property
    def is_running(self) -> bool:
        return self.process is not None

    def start(
        self,
        command: Sequence[str | Path],
        *,
        environment: Mapping[str, str] | None = None,
        cwd: Path = CHECKOUT,
        user: tuple[int, int] | None = None,
    ) -> None:
        """Start the command, as a user and group if given, unless it is running already."""
        if self.is_running:
            return
        identity: dict[str, Any] = {"user": user[0], "group": user[1], "extra_groups": []} if user else {}
        with self.log.open("ab") as log:
            try:
                child = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    cwd=cwd,
                    start_new_session=True,
                    **identity,
                )
            except OSError as error:
                raise SetupError(f"Could not start {self.name}: {error}") from None
        _children[child.pid] = child
        with suppress(psutil.NoSuchProcess):
            write_private(self.pid_file, f"{child.pid} {_birth(child.pid)}\n")

    def wait_until_ready(self, is_ready: Callable[[], bool], seconds: float = START_SECONDS) -> None:
        if not wait_until(lambda: not self.is_running or is_ready(), seconds):
            raise self._failure(f"was not ready after {seconds:g} s")
        if not self.is_running:
            raise self._failure("exited while starting")

    def stop(self, first_signal: signal.Signals = signal.SIGTERM, grace_seconds: float = 10) -> None:
        """Ask the process to end, kill it after the grace period, and return once it is gone."""
        if process := self.process:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(first_signal)
                process.resume()
                if not wait_until(lambda: not self.is_running, grace_seconds):
                    process.kill()
            if not wait_until(lambda: not self.is_running, 30):
                raise self._failure("survived SIGKILL")
        self.pid_file.unlink(missing_ok=True)

    def _failure(self, what: str) -> SetupError:
        ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-20:])
        return SetupError(f"{self.name} {what}. The end of {self.log}:\n{ending}")


def _has_ended(process: psutil.Process) -> bool:
    """Our own child has ended only once we have reaped it, so that none is left as a zombie."""
    if child := _children.get(process.pid):
        if child.poll() is None:
            return False
        del _children[process.pid]
        return True
    # A zombie's other threads may still hold its ports and locks.
    return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1


def _birth(pid: int) -> str:
    """When a process started, which tells it from a later one with the same id."""
    if sys.platform == "linux":
        # Linux derives a start date from the clock, which can be set. Ticks since a given boot cannot.
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()}+{ticks}"
    return str(psutil.Process(pid).create_time())
