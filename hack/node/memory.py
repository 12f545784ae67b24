"""Plays the kernel's OOM killer for a container with a memory limit, as on cgroup v1: only the largest process dies."""

import asyncio
import resource
from contextlib import suppress

import psutil

from hack.node import processes
from hack.node.runtime import MAX_RSS_UNIT, Process

_POLL_SECONDS = 0.02


class MemoryLimit:
    def __init__(self, process: Process, limit_bytes: int) -> None:
        self._process = process
        self._limit_bytes = limit_bytes
        self._has_killed = False

    @property
    def was_exceeded(self) -> bool:
        """A peak between two polls counts too. The kernel's record of it may include the node, which was forked."""
        node_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAX_RSS_UNIT
        return self._has_killed or self._process.peak_bytes > self._limit_bytes + node_bytes

    async def enforce(self) -> None:
        while not self._process.exit_code.done():
            sizes = {pid: _private_bytes(pid) for pid in processes.tree(self._process.pid)}
            if sum(sizes.values()) > self._limit_bytes:
                self._has_killed |= processes.kill(max(sizes, key=sizes.__getitem__))
            await asyncio.sleep(_POLL_SECONDS)


def _private_bytes(pid: int) -> int:
    """Pages of files are left out, since the kernel would drop them before it killed anything."""
    with suppress(psutil.Error):
        memory = psutil.Process(pid).memory_info()
        return int(memory.rss - getattr(memory, "shared", 0))
    return 0
