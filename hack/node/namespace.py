"""Gives a container its own paths with a mount namespace, without making a single mount point on the host.

The container's root is a tmpfs. Folders that lead to a mount are made anew in it, and everything else in them is the
host's, bound in.
"""

import ctypes
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hack.node.launch import Mount

_CLONE_NEWNS = 0x20000
_CLONE_NEWUSER = 0x10000000
_MS_RDONLY = 0x1
_MS_REMOUNT = 0x20
_MS_BIND = 0x1000
_MS_REC = 0x4000
_MS_UNBINDABLE = 0x20000
_MS_PRIVATE = 0x40000
_NOSUID_NODEV_NOEXEC = 0xE

logger = logging.getLogger(__name__)
_libc = ctypes.CDLL(None, use_errno=True)


def is_available(root: Path) -> bool:
    """Try it all in a child: some systems allow the namespace, and then refuse the mounts."""
    if sys.platform != "linux":
        return False
    child = os.fork()
    if child == 0:
        try:
            enter(root, [Mount("/dev/probe", root.parent, read_only=True)])
            os._exit(0)
        except OSError as error:
            logger.info("Mount namespaces do not work here: %s", error)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def enter(root: Path, mounts: Sequence[Mount]) -> None:
    """Move this process into its own view of the files. `root` is an empty folder to build that view on."""
    _unshare()
    _mount("none", Path("/"), _MS_REC | _MS_PRIVATE)
    _mount("tmpfs", root, 0, "tmpfs", "mode=755")
    # Or binding the folder that holds the new root would copy that root into itself.
    _mount("none", root, _MS_UNBINDABLE)
    targets = {Path(os.path.realpath(mount.target)): mount for mount in mounts}
    _mirror(Path("/"), root, set(targets), {parent for target in targets for parent in target.parents})
    points = {root / target.relative_to("/"): mount for target, mount in targets.items()}
    for point, mount in sorted(points.items()):
        if not point.resolve().is_relative_to(root):
            raise OSError(f"the mount point {mount.target} is a link that leads out of the container")
        _bind(mount.source, point)
    for point, mount in points.items():
        if mount.read_only:
            # A user namespace may not drop the restrictions that a mount came with.
            kept = os.statvfs(point).f_flag & _NOSUID_NODEV_NOEXEC
            _mount("none", point, _MS_REMOUNT | _MS_BIND | _MS_RDONLY | kept)
    os.chroot(root)


def _unshare() -> None:
    user, group = os.geteuid(), os.getegid()
    if _libc.unshare(_CLONE_NEWNS) == 0:
        return
    _check(_libc.unshare(_CLONE_NEWUSER | _CLONE_NEWNS), "unshare")
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
    Path("/proc/self/gid_map").write_text(f"{group} {group} 1")


def _mirror(folder: Path, copy: Path, targets: set[Path], ancestors: set[Path]) -> None:
    for entry in folder.iterdir():
        twin = copy / entry.name
        # What vanishes meanwhile, or is closed to this user, is left out.
        with suppress(FileNotFoundError, PermissionError):
            if entry.is_symlink():
                twin.symlink_to(entry.readlink())
            elif entry in targets:
                continue
            elif entry in ancestors:
                twin.mkdir()
                _mirror(entry, twin, targets, ancestors)
            else:
                _bind(entry, twin)


def _bind(source: Path, point: Path) -> None:
    if not point.exists():
        point.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            point.mkdir()
        else:
            point.touch()
    _mount(str(source), point, _MS_BIND | _MS_REC)


def _mount(source: str, point: Path, flags: int, kind: str = "", options: str = "") -> None:
    result = _libc.mount(os.fsencode(source), bytes(point), kind.encode(), ctypes.c_ulong(flags), options.encode())
    _check(result, f"mounting {source}")


def _check(result: int, action: str) -> None:
    if result != 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{action}: {os.strerror(number)}")
