"""A node's cgroups: one child of the caller's in each hierarchy, so that the caller's limits hold for every Pod."""

import os
import secrets
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hack.daemon import wait_until
from hack.errors import SetupError
from hack.files import write_private

_V1_CONTROLLERS = {"cpu", "cpuacct", "cpuset", "devices", "freezer", "memory", "pids"}
_V2_CONTROLLERS = {"cpu", "cpuset", "memory", "pids"}
# In cgroup v2, a cgroup has either processes or children with controllers. Its processes move to this child.
_LEAF = "stepwell-processes"
_DELEGATE = 'Run it in a cgroup of its own: sudo systemd-run --scope -p Delegate=yes env "PATH=$PATH" make node-test'


@dataclass(frozen=True)
class Hierarchy:
    controllers: tuple[str, ...]  # As /proc/self/cgroup names them. Cgroup v2 has none there.
    own: Path


def hierarchies(proc: Path = Path("/proc/self")) -> list[Hierarchy]:
    """The mounted hierarchies, each with the caller's cgroup in it."""
    mounts = [line.split() for line in (proc / "mountinfo").read_text().splitlines()]
    found = []
    for line in (proc / "cgroup").read_text().splitlines():
        _, names, path = line.split(":", 2)
        controllers = tuple(filter(None, names.split(",")))
        for _, _, _, root, point, *_, kind, _, options in mounts:
            matches = kind == "cgroup" and controllers[0] in options.split(",") if controllers else kind == "cgroup2"
            if matches and Path(path).is_relative_to(root):
                own = point / Path(path).relative_to(root)
                found.append(Hierarchy(controllers, own.parent if own.name == _LEAF else own))
                break
    return found


def is_v2(found: list[Hierarchy]) -> bool:
    """A machine with cgroup v1 often mounts v2 as well, with no controllers."""
    named = [hierarchy.controllers for hierarchy in found]
    return () in named and not any(_V1_CONTROLLERS.intersection(controllers) for controllers in named)


def check(found: list[Hierarchy]) -> None:
    if is_v2(found):
        _check_v2(next(hierarchy.own for hierarchy in found if not hierarchy.controllers))
    elif absent := _V1_CONTROLLERS.difference(*(hierarchy.controllers for hierarchy in found)):
        raise SetupError(
            f"The kubelet needs cgroup controllers that are not mounted: {', '.join(sorted(absent))}. "
            "Mount them below /sys/fs/cgroup, or boot with cgroup v2 alone."
        )
    for hierarchy in found:
        if not os.access(hierarchy.own, os.W_OK):
            raise SetupError(f"The cgroup {hierarchy.own} is read-only. In a container, run it privileged.")


def _check_v2(own: Path) -> None:
    if absent := _V2_CONTROLLERS - _words(own / "cgroup.controllers"):
        raise SetupError(
            f"The cgroup {own} was not delegated these controllers: {', '.join(sorted(absent))}. {_DELEGATE}"
        )
    ours = {str(process.pid) for process in (psutil.Process(), *psutil.Process().parents())}
    if not _shares_controllers(own) and _words(own / "cgroup.procs") - ours:
        raise SetupError(f"The cgroup {own} also holds other programs, which a node would have to move. {_DELEGATE}")


def share_controllers(group: Path) -> None:
    """Let the children of a v2 cgroup have limits."""
    if _shares_controllers(group):
        return
    (group / _LEAF).mkdir(exist_ok=True)
    for pid in _words(group / "cgroup.procs"):
        with suppress(ProcessLookupError):
            (group / _LEAF / "cgroup.procs").write_text(pid)
    (group / "cgroup.subtree_control").write_text(" ".join(f"+{name}" for name in _words(group / "cgroup.controllers")))


class Cgroups:
    """They are listed in a file before they are made, so that any later command can remove them."""

    def __init__(self, file: Path) -> None:
        self._file = file

    @property
    def folders(self) -> list[Path]:
        return [Path(line) for line in self._file.read_text().splitlines()] if self._file.exists() else []

    def create(self) -> None:
        found = hierarchies()
        name = f"stepwell-node-{secrets.token_hex(4)}"
        write_private(self._file, "".join(f"{hierarchy.own / name}\n" for hierarchy in found))
        try:
            for hierarchy in found:
                if is_v2(found) and not hierarchy.controllers:
                    share_controllers(hierarchy.own)
                (hierarchy.own / name).mkdir()
                if "cpuset" in hierarchy.controllers:
                    for setting in ("cpuset.cpus", "cpuset.mems"):
                        (hierarchy.own / name / setting).write_text((hierarchy.own / setting).read_text())
        except OSError as error:
            raise SetupError(f"Could not make the node's cgroups: {error}") from None

    def join(self) -> None:
        for folder in self._file.read_text().splitlines():
            Path(folder, "cgroup.procs").write_text(str(os.getpid()))

    def remove(self) -> None:
        """Kill whatever is still in them, and return once they are gone."""
        if not wait_until(lambda: not self._remove_some(), 120):
            raise SetupError(f"Processes in {self._remove_some()[0]} survived SIGKILL. Try again once they have ended.")
        self._file.unlink(missing_ok=True)

    def _remove_some(self) -> list[Path]:
        """Return those that are left."""
        return [folder for folder in self.folders if not _try_to_remove(folder)]


def _try_to_remove(folder: Path) -> bool:
    for group, _, files in os.walk(folder, topdown=False):
        with suppress(OSError):
            # A process that this one cannot see is listed as 0, which would mean our own process group.
            for pid in _words(Path(group, "cgroup.procs")) - {"0"}:
                os.kill(int(pid), signal.SIGKILL)
            # runc freezes a container for a moment as it updates it, and a frozen process outlives SIGKILL.
            if "freezer.state" in files:
                Path(group, "freezer.state").write_text("THAWED")
            Path(group).rmdir()
    return not folder.exists()


def _shares_controllers(group: Path) -> bool:
    return _words(group / "cgroup.subtree_control") >= _V2_CONTROLLERS


def _words(file: Path) -> set[str]:
    return set(file.read_text().split())
