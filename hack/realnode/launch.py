"""A sandbox's outermost process: it joins the cgroups, and becomes the `unshare` whose end is the sandbox's end."""

import ctypes
import os
import signal
import sys
from pathlib import Path

from hack.realnode import cgroups

NAMESPACES = ("--net", "--mount", "--pid", "--uts", "--ipc")

_PR_SET_PDEATHSIG = 1
_CLONE_NEWCGROUP = 0x02000000


def _call(function: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*map(ctypes.c_ulong, arguments)):
        sys.exit(f"{function} failed: {os.strerror(ctypes.get_errno())}")


def main(cgroups_file: str, owner: str, *command: str) -> None:
    """`owner` is the id of the parent to die with, or empty."""
    if owner:
        _call("prctl", _PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != int(owner):
            sys.exit("The command that started the node has ended.")
    is_v2 = cgroups.is_v2(cgroups.hierarchies())
    groups = cgroups.Cgroups(Path(cgroups_file))
    groups.join()
    # The cgroups that this process is in now become the node's roots.
    _call("unshare", _CLONE_NEWCGROUP)
    if is_v2:
        cgroups.share_controllers(next(group for group in groups.folders if (group / "cgroup.controllers").exists()))
    os.execvp(
        "unshare", ["unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc", "catatonit", "--", *command]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
