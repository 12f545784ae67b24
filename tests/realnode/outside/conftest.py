"""These tests need root, and the packages that `make node-test` installs."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.realnode import machine, throwaway
from hack.realnode.sandbox import Sandbox
from tests.support.waiting import LIMIT_SECONDS, has_ended, until

# What a node leaves to clean up: a mount, nested cgroups, and a process that has left its session and ignores signals.
MESS = """
set -e
echo started > "$0/kubelet.log"
mkdir /var/lib/pod && mount -t tmpfs pod-volume /var/lib/pod
mkdir -p $(ls -d /sys/fs/cgroup/memory 2>/dev/null || echo /sys/fs/cgroup)/kubepods/pod
setsid env --ignore-signal sleep 600 &
touch "$0/messy"
"""
READY = 'touch "$0/ready"; wait'


class Driver:
    """A command that has a sandbox, and what it had once the mess was made."""

    def __init__(self, state, command, then):
        known = set(state.glob("*"))
        line = [sys.executable, "-m", "tests.realnode.outside.driver", state, MESS + then, "sh", "-c", command]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(line, cwd=CHECKOUT, text=True, start_new_session=True, **pipes)
        messy = until(lambda: [file for file in state.glob("*/messy") if file.parent not in known], "the sandbox")
        self.directory = messy[0].parent
        self.cgroups = Sandbox(self.directory).cgroups.folders
        self._note_processes()
        assert self.cgroups
        assert all(folder.exists() for folder in self.cgroups)

    def until_running(self):
        assert self.process.stdout.readline() == "running\n"
        self._note_processes()
        return self

    def finish(self):
        """Closes the command's input."""
        self.output, self.errors = self.process.communicate(timeout=LIMIT_SECONDS)
        return self.process.returncode

    def survivors(self):
        return [pid for pid in self._pids if not has_ended(pid)]

    def leftovers(self):
        mounts = [line for line in Path("/proc/mounts").read_text().splitlines() if "pod-volume" in line]
        return [*self.survivors(), *mounts, *(path for path in (*self.cgroups, self.directory) if path.exists())]

    def _note_processes(self):
        self._pids = [child.pid for child in psutil.Process(self.process.pid).children(recursive=True)]


@pytest.fixture(scope="session", autouse=True)
def _suitable_machine():
    try:
        machine.check_caller()
        machine.check()
    except SetupError as error:
        pytest.exit(str(error), returncode=4)


@pytest.fixture
def start(tmp_path):
    state, drivers = tmp_path / "state", []

    def start(command="echo running; cat", then=READY):
        drivers.append(Driver(state, command, then))
        return drivers[-1]

    yield start
    for driver in drivers:
        with driver.process:
            driver.process.kill()
    throwaway.remove_abandoned(state)
