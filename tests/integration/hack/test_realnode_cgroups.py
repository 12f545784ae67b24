"""Which cgroup layouts a real node accepts, judged from copies of what the kernel shows."""

import os

import pytest

from hack.errors import SetupError
from hack.realnode import cgroups
from hack.realnode.cgroups import Hierarchy

V1 = ("cpu,cpuacct", "cpuset", "devices", "freezer", "memory", "pids", "name=systemd")


def layout(folder, names, path="/job", root="/"):
    """An empty name is cgroup v2."""
    mounts = ["22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw"]
    for name in names:
        point = folder / (name or "unified")
        (point / os.path.relpath(path, root)).mkdir(parents=True)
        kind = f"cgroup cgroup rw,{name}" if name else "cgroup2 cgroup2 rw"
        mounts.append(f"30 22 0:30 {root} {point} rw shared:9 - {kind}")
    (folder / "mountinfo").write_text("\n".join(mounts))
    (folder / "cgroup").write_text("".join(f"1:{name}:{path}\n" for name in names))
    return cgroups.hierarchies(folder)


def v2(folder, controllers="cpuset cpu io memory pids", strangers=""):
    found = layout(folder, [""])
    (found[0].own / "cgroup.controllers").write_text(controllers)
    (found[0].own / "cgroup.subtree_control").touch()
    (found[0].own / "cgroup.procs").write_text(f"{os.getpid()}\n{os.getppid()}\n{strangers}")
    return found


def test_cgroup_v1_is_accepted_beside_an_unused_v2(tmp_path):
    found = layout(tmp_path, [*V1, ""])
    cgroups.check(found)
    assert not cgroups.is_v2(found)
    assert found[:2] == [
        Hierarchy(("cpu", "cpuacct"), tmp_path / "cpu,cpuacct" / "job"),
        Hierarchy(("cpuset",), tmp_path / "cpuset" / "job"),
    ]


def test_a_container_may_have_only_its_own_part_mounted(tmp_path):
    assert layout(tmp_path, ["memory"], path="/docker/1/job", root="/docker/1")[0].own == tmp_path / "memory" / "job"


def test_a_missing_v1_controller_is_named(tmp_path):
    with pytest.raises(SetupError, match=r"not mounted: memory\."):
        cgroups.check(layout(tmp_path, [name for name in V1 if name != "memory"]))


def test_cgroup_v2_is_accepted_in_a_scope_of_its_own(tmp_path):
    found = v2(tmp_path)
    cgroups.check(found)
    assert cgroups.is_v2([*found, Hierarchy(("net_cls",), tmp_path)])


def test_controllers_that_were_not_delegated_are_named_with_the_remedy(tmp_path):
    with pytest.raises(SetupError, match=r"controllers: cpu, cpuset\..*systemd-run --scope -p Delegate=yes"):
        cgroups.check(v2(tmp_path, controllers="memory pids"))


def test_other_programs_are_never_moved(tmp_path):
    with pytest.raises(SetupError, match=r"holds other programs.*Delegate=yes"):
        cgroups.check(v2(tmp_path, strangers="99999999"))
