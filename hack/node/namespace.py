"""Gives a container its own paths with a mount namespace, without making a single mount point on the host.

The container's root is a tmpfs. Folders that lead to a mount are made anew in it, and everything else in them is the
host's, bound in.

A privileged node really changes the user. Any other needs a user namespace, in which its own user only goes by the
container's numbers.
"""

import ctypes
import logging
import os
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hack.node.launch import Mount
from hack.node.users import User

_CLONE_NEWNS = 0x20000
_CLONE_NEWUSER = 0x10000000
_MS_RDONLY = 0x1
_MS_REMOUNT = 0x20
_MS_BIND = 0x1000
_MS_REC = 0x4000
_MS_UNBINDABLE = 0x20000
_MS_PRIVATE = 0x40000
_NOSUID_NODEV_NOEXEC = 0xE
_PYTHON = Path(sys.base_prefix).resolve()

logger = logging.getLogger(__name__)
_libc = ctypes.CDLL(None, use_errno=True)


def is_available(root: Path, *, privileged: bool) -> bool:
    """Try it all in a child: some systems allow the namespace, and then refuse the mounts."""
    if sys.platform != "linux":
        return False
    child = os.fork()
    if child == 0:
        try:
            user = User(65532, 65532)
            enter(root, [Mount("/dev/probe", root.parent, read_only=True)], user, privileged=privileged)
            if privileged:
                become(user)
            os._exit(0)
        except OSError as error:
            logger.info("Mount namespaces do not work here %s root: %s", "as" if privileged else "without", error)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def enter(root: Path, mounts: Sequence[Mount], user: User, *, privileged: bool) -> None:
    """Move this process into its own view of the files. `root` is an empty folder to build that view on."""
    if not privileged:
        _unshare_user(user)
    elif user.uid and not all(folder.stat().st_mode & stat.S_IXOTH for folder in _PYTHON.parents):
        # The folders that lead to a mount are open to all, so this brings a Python under /root within reach.
        mounts = [*mounts, Mount(str(_PYTHON), _PYTHON)]
    _check(_libc.unshare(_CLONE_NEWNS), "unshare")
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
        if mount.read_only or not (privileged or mount.is_writable_by_user):
            # A user namespace may not drop the restrictions that a mount came with.
            kept = os.statvfs(point).f_flag & _NOSUID_NODEV_NOEXEC
            _mount("none", point, _MS_REMOUNT | _MS_BIND | _MS_RDONLY | kept)
    os.chroot(root)


def join(pid: int, user: User, *, privileged: bool) -> None:
    """Take the view of the files that another process has."""
    os.chdir(f"/proc/{pid}/root")
    if not privileged:
        _unshare_user(user)
    os.chroot(".")


def become(user: User) -> None:
    """For a privileged node, as the last step."""
    for output in (1, 2):
        os.fchown(output, user.uid, -1)  # Or the user could not open /dev/stderr.
    os.setgroups(sorted(user.groups))
    os.setgid(user.gid)
    os.setuid(user.uid)


def _unshare_user(user: User) -> None:
    own_uid, own_gid = os.geteuid(), os.getegid()
    _check(_libc.unshare(_CLONE_NEWUSER), "unshare")
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"{user.uid} {own_uid} 1")
    Path("/proc/self/gid_map").write_text(f"{user.gid} {own_gid} 1")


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
                twin.chmod(entry.stat().st_mode | 0o755)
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
