"""Runs first in new namespaces. It hides or protects what a node would change on the machine, then runs a command."""

import os
import socket
import sys
from pathlib import Path

import psutil

from hack.errors import SetupError
from hack.realnode import network
from hack.realnode.shell import run

# The kubelet exits unless these have its values, or it can write them. It is shown files that have them.
_KERNEL_SETTINGS = {
    "kernel/keys/root_maxbytes": 25_000_000,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
}


def _confine(directory: Path) -> None:
    os.umask(0o022)
    socket.sethostname(network.HOSTNAME)
    _cover_folders(directory)
    _show(Path("/etc/hosts"), f"127.0.0.1 localhost\n{network.ADDRESS} {network.HOSTNAME}\n")
    _show(Path("/etc/resolv.conf"), f"nameserver {network.ADDRESS}\n")
    _protect_kernel_settings()
    _replace_sys()
    # The kubelet needs shared mounts. `unshare` has cut them off from the machine's, so nothing spreads there.
    run("mount", "--make-rshared", "/")
    network.create()


def _cover_folders(directory: Path) -> None:
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
    for name in ("lib", "log"):
        (directory / name).mkdir()
        run("mount", "--bind", directory / name, f"/var/{name}")


def _show(path: Path, text: str) -> None:
    """Cover a file with a read-only one."""
    source = Path("/run/covers", *path.parts[1:])
    target = path.resolve()
    # systemd-resolved makes resolv.conf a link into /run, which is empty now.
    for file in (source, target) if target.is_relative_to("/run") else (source,):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    run("mount", "--bind", "-o", "ro", source, target)


def _protect_kernel_settings() -> None:
    # Those under net/ belong to the node's own network, so they stay writable.
    run("mount", "--bind", "/proc/sys/net", "/proc/sys/net")
    run("mount", "--rbind", "/proc/sys", "/proc/sys")
    run("mount", "-o", "remount,bind,ro", "/proc/sys")
    for name, value in _KERNEL_SETTINGS.items():
        _show(Path("/proc/sys", name), f"{value}\n")


def _replace_sys() -> None:
    """A read-only /sys, in which the roots of the cgroup hierarchies are the node's own cgroups."""
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    mounted = {entry.mountpoint for entry in psutil.disk_partitions(all=True) if entry.fstype == "cgroup2"}
    run("umount", "--recursive", "/sys")
    run("mount", "-t", "sysfs", "-o", "ro", "sysfs", "/sys")
    root = Path("/sys/fs/cgroup")
    if str(root) in mounted:
        run("mount", "-t", "cgroup2", "cgroup2", root)
        return
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", root)
    for controllers in filter(None, (line.split(":")[1] for line in lines)):
        folder = root / controllers.removeprefix("name=")
        folder.mkdir()
        options = f"none,{controllers}" if controllers.startswith("name=") else controllers
        run("mount", "-t", "cgroup", "-o", options, "cgroup", folder)
        if "," in controllers:
            for name in controllers.split(","):
                (root / name).symlink_to(controllers)


def main(directory: str, *command: str) -> None:
    # Anywhere else, it would cover the machine's own folders.
    if psutil.pids() != [1, os.getpid()]:
        sys.exit("This is a step of `python -m hack.realnode`, and runs only in the namespaces that it makes.")
    try:
        _confine(Path(directory))
    except (SetupError, OSError) as error:
        sys.exit(str(error))
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
