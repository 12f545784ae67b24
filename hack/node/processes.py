"""What a PID namespace and a cgroup would do for a container, done with the tree of processes below its first one."""

import ctypes
import os
import re
import signal
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_KERNEL_LISTS_CHILDREN = Path("/proc/thread-self/children").exists()

_libc = ctypes.CDLL(None)


def adopt_orphans() -> None:
    """Become the parent of every descendant that loses its own, as PID 1 does. This outlasts an exec."""
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def children(pid: int) -> list[int]:
    try:
        if not _KERNEL_LISTS_CHILDREN:
            # Much slower, since it reads every process of the machine.
            return [child.pid for child in psutil.Process(pid).children()]
        threads = Path(f"/proc/{pid}/task").iterdir()
        return [int(child) for thread in threads for child in (thread / "children").read_bytes().split()]
    except (OSError, psutil.Error):
        return []


def tree(pid: int) -> list[int]:
    return [pid, *(descendant for child in children(pid) for descendant in tree(child))]


def has_handler(pid: int, number: signal.Signals) -> bool:
    """True also where the system does not say."""
    try:
        caught = re.search(rb"^SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_bytes(), re.MULTILINE)
    except OSError:
        return True
    return caught is None or bool(int(caught[1], 16) >> (number - 1) & 1)


def kill(pid: int) -> bool:
    """A negative number names a process group."""
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, signal.SIGKILL)
        return True
    return False


def kill_orphans(own_children: Collection[int]) -> None:
    """Return when every process that this one adopted is gone. Each one's children are adopted in their turn."""
    while killed := [pid for pid in children(os.getpid()) if pid not in own_children and kill(pid)]:
        for pid in killed:
            os.waitpid(pid, 0)
