"""However a run ends, no process, mount, cgroup or folder of its node stays."""

import os
import signal

import pytest

from tests.support.waiting import until


def test_a_run_that_succeeds_leaves_nothing(start):
    driver = start().until_running()
    assert len(driver.leftovers()) > len(driver.cgroups) + 5
    assert driver.finish() == 0
    assert driver.leftovers() == []


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda ending: ending.name)
@pytest.mark.parametrize("is_ready", [False, True], ids=["starting", "running"])
def test_a_signal_leaves_nothing_however_often_it_comes(start, ending, is_ready):
    driver = start().until_running() if is_ready else start(then="wait")
    # A terminal signals the whole group, and `kill` one process.
    send = os.killpg if ending is signal.SIGINT else os.kill
    until(lambda: driver.process.poll() is not None or send(driver.process.pid, ending), "the run to end")
    assert driver.leftovers() == []
    assert driver.finish() in (128 + ending, -ending)
    assert "Traceback" not in driver.errors


def test_after_ctrl_c_the_command_may_still_report(start):
    driver = start("trap 'sleep 1; echo 3 failed; exit 2' INT; echo running; read -r _").until_running()
    os.killpg(driver.process.pid, signal.SIGINT)
    assert driver.process.stdout.readline() == "3 failed\n"
    assert driver.finish() == 128 + signal.SIGINT


@pytest.mark.parametrize("is_ready", [False, True], ids=["starting", "running"])
def test_the_node_dies_with_a_killed_driver_and_the_next_run_removes_the_rest(start, is_ready):
    killed = start().until_running() if is_ready else start(then="wait")
    killed.process.kill()
    until(lambda: not killed.survivors(), "the node's processes to end")
    assert killed.directory in killed.leftovers()
    assert start().finish() == 0
    assert killed.leftovers() == []


def test_a_failed_start_says_why_and_leaves_only_logs_until_the_next_run(start):
    driver = start(then='until [ -e "$0/fail" ]; do sleep 0.02; done; echo no kubelet; exit 1')
    (driver.directory / "fail").touch()
    assert driver.finish() == 1
    assert "no kubelet" in driver.errors
    assert f"logs are in {driver.directory}" in driver.errors
    assert driver.leftovers() == [driver.directory]
    assert {file.name for file in driver.directory.iterdir()} == {"init.log", "kubelet.log", "log"}
    assert start().finish() == 0
    assert driver.leftovers() == []


def test_a_failed_command_gives_its_exit_code_and_keeps_the_logs(start):
    driver = start("cat; exit 3")
    assert driver.finish() == 3
    assert driver.leftovers() == [driver.directory]
    assert (driver.directory / "kubelet.log").read_text() == "started\n"


def test_a_node_that_stops_ends_the_command_and_says_why(start):
    then = 'touch "$0/ready"; until [ -e "$0/fail" ]; do sleep 0.02; done; echo etcd exited'
    driver = start("echo running; sleep 600", then).until_running()
    (driver.directory / "fail").touch()
    assert driver.finish() == 1
    assert "The node has stopped.\netcd exited" in driver.errors


def test_a_frozen_container_does_not_hold_up_the_end(start):
    freeze = """
    for root in /sys/fs/cgroup/freezer /sys/fs/cgroup; do [ -e $root/cgroup.procs ] && break; done
    mkdir $root/frozen; echo $! > $root/frozen/cgroup.procs
    if [ -e $root/frozen/freezer.state ]; then echo FROZEN > $root/frozen/freezer.state
    else echo 1 > $root/frozen/cgroup.freeze; fi
    touch "$0/ready"; wait
    """
    driver = start(then=freeze).until_running()
    assert driver.finish() == 0
    assert driver.leftovers() == []


def test_nodes_run_side_by_side(start):
    first, second = start().until_running(), start().until_running()
    assert not set(first.cgroups) & set(second.cgroups)
    before = first.leftovers()
    assert second.finish() == 0
    assert second.leftovers() == []
    assert first.leftovers() == before
    assert first.finish() == 0
