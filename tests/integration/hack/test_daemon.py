import os
import subprocess

import pytest

from hack.daemon import Daemon, wait_until
from hack.errors import SetupError


@pytest.fixture
def daemon(tmp_path):
    yield Daemon("sleeper", tmp_path)
    Daemon("sleeper", tmp_path).stop()


def test_starting_twice_starts_one_and_another_object_can_stop_it(daemon, tmp_path):
    daemon.start(["sleep", "600"])
    process = daemon.process
    daemon.start(["sleep", "600"])
    assert daemon.process == process
    Daemon("sleeper", tmp_path).stop()
    assert not process.is_running()


@pytest.mark.parametrize("content", ["{pid} another-start-time", "{pid}", "", "nonsense"])
def test_a_stale_file_kills_no_stranger(daemon, tmp_path, content):
    daemon.start(["sleep", "600"])
    stale = Daemon("stale", tmp_path)
    stale.pid_file.write_text(content.format(pid=daemon.process.pid))
    assert not stale.is_running
    stale.stop()
    assert daemon.is_running


def test_one_that_ignores_sigterm_is_killed(daemon):
    daemon.start(["sh", "-c", "trap '' TERM; echo ready; exec sleep 600"])
    daemon.wait_until_ready(lambda: "ready" in daemon.log.read_text())
    process = daemon.process
    daemon.stop(grace_seconds=0.1)
    assert not process.is_running()


def test_a_child_that_dies_while_it_is_looked_at_is_left_as_no_zombie(daemon, monkeypatch):
    daemon.start(["sleep", "600"])
    process = daemon.process
    poll = subprocess.Popen.poll

    def die_just_after(child):
        code = poll(child)
        if code is None:
            process.kill()
            os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        return code

    monkeypatch.setattr(subprocess.Popen, "poll", die_just_after)
    assert wait_until(lambda: not daemon.is_running, 30)
    assert not process.is_running()


def test_a_death_at_start_shows_the_end_of_the_log(daemon):
    daemon.start(["sh", "-c", "echo bad flag >&2; exit 1"])
    with pytest.raises(SetupError, match=r"sleeper exited while starting.*\nbad flag"):
        daemon.wait_until_ready(lambda: False)
