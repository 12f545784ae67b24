"""What a node can see and change of the machine. These tests only look: they try no write and no connection."""

import json
from pathlib import Path

import pytest

from hack.realnode import cgroups


@pytest.fixture
def inside(start):
    def run(script):
        driver = start(f"cat; {script}")
        assert driver.finish() == 0, driver.errors
        return driver.output

    return run


def test_it_has_namespaces_of_its_own(inside):
    links = [f"/proc/self/ns/{kind}" for kind in ("cgroup", "ipc", "mnt", "net", "pid", "uts")]
    theirs = inside(f"readlink {' '.join(links)}").split()
    assert len(theirs) == len(links)
    assert not set(theirs) & {str(Path(link).readlink()) for link in links}


def test_it_has_no_route_out(inside):
    routes = json.loads(inside("ip -json route"))
    assert {(route["dst"], route["dev"]) for route in routes} == {("10.96.0.0/16", "node0"), ("10.200.0.0/24", "node0")}


def test_of_the_kernels_settings_only_its_own_networks_are_writable(inside):
    paths = "/proc/sys/vm/swappiness /proc/sys/kernel/panic /sys/kernel /proc/sys/net/ipv4/ip_forward"
    options = inside(f"for path in {paths}; do findmnt -no OPTIONS --target $path | tail -n 1; done").split()
    assert [each.split(",")[0] for each in options] == ["ro", "ro", "ro", "rw"]


def test_it_has_folders_of_its_own(inside):
    found = inside("find /run /var/lib /var/log -mindepth 1 -maxdepth 1").split()
    assert set(found) - {"/run/mount"} == {"/run/covers", "/var/lib/pod"}


def test_its_cgroups_are_below_the_callers(start):
    driver = start().until_running()
    assert [folder.parent for folder in driver.cgroups] == [hierarchy.own for hierarchy in cgroups.hierarchies()]
    # What the sandbox made at the root of its hierarchy.
    assert any((folder / "kubepods" / "pod").exists() for folder in driver.cgroups)
    for folder in driver.cgroups:
        members = {int(pid) for file in folder.rglob("cgroup.procs") for pid in file.read_text().split()}
        assert members
        assert members <= set(driver.survivors())
