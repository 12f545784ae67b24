"""Namespaces and cgroups around one command. All state is in a folder, so another process can enter or remove them."""

import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from hack.daemon import Daemon, wait_until
from hack.errors import SetupError
from hack.files import remove_tree
from hack.realnode import signals
from hack.realnode.cgroups import Cgroups
from hack.realnode.launch import NAMESPACES

READY_FILE = "ready"

_START_SECONDS = 600
_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Sandbox:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._init = Daemon("init", directory)
        self._cgroups_file = directory / "cgroups"
        self.cgroups = Cgroups(self._cgroups_file)

    @property
    def is_ready(self) -> bool:
        return (self.directory / READY_FILE).exists() and self._init.is_running

    def start(self, command: Sequence[str | Path], *, detach: bool = False) -> None:
        """Return once the command has made the ready file. Unless detached, the sandbox dies with this process."""
        owner = "" if detach else str(os.getpid())
        launch = [sys.executable, "-m", "hack.realnode.launch", str(self._cgroups_file), owner]
        confine = [sys.executable, "-m", "hack.realnode.confinement", str(self.directory)]
        environment = without_proxies() | {"PATH": f"{_SYSTEM_PATH}:{os.environ.get('PATH', '')}"}
        # Under a systemd unit, the components would report to it.
        environment.pop("NOTIFY_SOCKET", None)
        self.cgroups.create()
        # No signal may come between the start and the note of its pid. `env` gives the node its signals back.
        with signals.postponed():
            self._init.start(["env", "--default-signal", *launch, *confine, *command], environment=environment)
        if not wait_until(lambda: self.is_ready or not self._init.is_running, _START_SECONDS):
            raise self._failure(f"was not ready after {_START_SECONDS} s")
        self.check_running()

    def check_running(self, seconds: float = 0) -> None:
        """Raise an error that says why, if it has stopped or stops within that time."""
        if wait_until(lambda: not self._init.is_running, seconds):
            raise self._failure("has stopped")

    def enter(self, command: Sequence[str | Path]) -> list[str]:
        """A command line that runs the command inside, where it ends with the sandbox at the latest."""
        unshare = self._init.process
        if not (first := unshare and unshare.children()):
            raise self._failure("has stopped")
        nsenter = ["nsenter", f"--target={first[0].pid}", "--cgroup", *NAMESPACES]
        # nsenter passes no signal on. So it ignores Ctrl-C, and the command gets SIGTERM if nsenter ends.
        inner = ["setpriv", "--pdeathsig=TERM", "env", "--default-signal=INT,PIPE,XFSZ", f"--chdir={Path.cwd()}"]
        return ["env", "--ignore-signal=INT", *nsenter, *inner, *map(str, command)]

    def remove(self, *, keep_logs: bool = False) -> None:
        """The end of PID 1 ends every process inside, and the mounts and the network go with the last of them."""
        with signals.postponed():
            self._init.stop(signal.SIGKILL)
            self.cgroups.remove()
            if not keep_logs:
                remove_tree(self.directory)
                return
            for entry in self.directory.iterdir():
                if entry.is_dir() and entry.name != "log":
                    remove_tree(entry)
                elif entry.is_file() and entry.suffix != ".log":
                    entry.unlink()

    def _failure(self, what: str) -> SetupError:
        return SetupError(f"The node {what}.\n{self._init.log.read_text(errors='replace')}".strip())


def without_proxies() -> dict[str, str]:
    """The caller's environment, less the proxies, which cannot be reached from inside."""
    return {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
