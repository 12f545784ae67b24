"""What a node needs of the machine: the checks, which are quick and come first, and then the installs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from hack import binaries, conda
from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.realnode import base_images, cgroups, components
from hack.realnode.shell import run

INSIDE_VARIABLE = "STEPWELL_INSIDE_NODE"

_ELSEWHERE = "Or run the tests on kind, as docs/development/real-node.md says."
_FREE_GIB = 8
# While the node or buildah runs.
_COVERED = ("/run", "/var/cache", "/var/lib", "/var/log", "/var/tmp")


def check_caller() -> None:
    if sys.platform != "linux":
        raise SetupError(f"A real node needs Linux. Use a virtual machine with Debian. {_ELSEWHERE}")
    if os.geteuid() != 0:
        raise SetupError(f'A real node needs root: sudo env "PATH=$PATH" make node-test\n{_ELSEWHERE}')
    if os.environ.get(INSIDE_VARIABLE):
        raise SetupError("This shell is inside a node. Run the command from outside it.")


def check() -> None:
    base_images.choice()
    if not conda.is_available():
        raise SetupError(f"A real node gets its kubelet from conda-forge. Put micromamba on the PATH. {_ELSEWHERE}")
    if not shutil.which("apt-get"):
        raise SetupError(f"A real node gets containerd with apt-get, which is not here. Use Debian. {_ELSEWHERE}")
    for needed in (CHECKOUT, conda.cache_folder(), Path(sys.executable)):
        for covered in _COVERED:
            if needed.resolve().is_relative_to(covered):
                raise SetupError(f"A node has a {covered} of its own, so it cannot see {needed}. Move that elsewhere.")
    if (free := shutil.disk_usage(CHECKOUT).free / 2**30) < _FREE_GIB:
        raise SetupError(f"A real node needs {_FREE_GIB} GiB of disk, and {CHECKOUT} has {free:.1f}. Make room there.")
    cgroups.check(cgroups.hierarchies())
    if not Path("/proc/sys/net/bridge").exists():
        raise SetupError("Services need the kernel's bridge netfilter. Load it: modprobe br_netfilter")
    try:
        run("unshare", "--cgroup", "--net", "--mount", "--pid", "--fork", "true")
    except SetupError as error:
        raise SetupError(f"{error}\nA real node needs namespaces. In a container, run it privileged.") from None


def install() -> None:
    if subprocess.run([CHECKOUT / "hack" / "system-packages.sh", "node"], check=False).returncode:
        raise SetupError("A real node cannot start without those packages.")
    binaries.ensure()
    conda.ensure(*components.PACKAGES)
