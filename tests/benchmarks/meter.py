"""CPU time and memory, of each process with its children."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

import psutil

from stepwell.api.limits import MIB

_SAMPLE_SECONDS = 0.25
_QUIET_CORES = 0.15


def _with_children(process):
    return [process, *process.children(recursive=True)]


def _total(processes, read):
    total = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += read(process)
    return total


def _cpu_seconds(process):
    """With those of its children that have ended."""
    return sum(process.cpu_times()[:4])


def resident_mib(process):
    """A child maps only libraries that its parent does too, so the pages of files count once."""
    own, files = 0, 0
    for member in _with_children(process):
        with suppress(psutil.NoSuchProcess):
            memory = member.memory_info()
            own, files = own + memory.rss - memory.shared, max(files, memory.shared)
    return (own + files) / MIB


class Meter:
    def __init__(self, servers):
        daemons = servers.cluster.daemons
        self.processes = {
            "API server": daemons["kube-apiserver"].process,
            "etcd": daemons["etcd"].process,
            "Postgres": servers.postgres.daemon.process,
            "Controllers": daemons["kube-controller-manager"].process,
            "Node": daemons["node"].process,
            "Service": servers.service.process,
        }

    def cpu_seconds(self):
        return Counter({name: _total(_with_children(each), _cpu_seconds) for name, each in self.processes.items()})

    async def settle(self, timeout=20):
        """Wait until the servers are quiet, so that what one round leaves to do does not slow the next."""
        everyone = [member for process in self.processes.values() for member in _with_children(process)]
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            before = _total(everyone, _cpu_seconds)
            await asyncio.sleep(_SAMPLE_SECONDS)
            if _total(everyone, _cpu_seconds) - before < _QUIET_CORES * _SAMPLE_SECONDS:
                return
