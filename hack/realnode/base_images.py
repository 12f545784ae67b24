"""The public images that the Dockerfile, the chart and the examples name: pulled, or made from packages."""

import hashlib
import os
import shutil
from pathlib import Path

from hack import conda
from hack.errors import SetupError
from hack.realnode.builder import Builder
from hack.realnode.shell import say

VARIABLE = "STEPWELL_BASE_IMAGES"
RECIPES = Path(__file__).with_name("standins")
BUSYBOX, PYTHON, POSTGRES = "busybox:1.37", "python:3.11-slim", "postgres:17"

# The release of Debian whose Python is 3.11.
_SUITE = "bookworm"
_BUSYBOX_FILES = ("--variant=extract", "--include=busybox-static")
_PYTHON_FILES = (
    "--variant=minbase",
    "--include=python3,python3-pip,ca-certificates,netbase,tzdata",
    *(f"--dpkgopt=path-exclude=/usr/share/{folder}/*" for folder in ("doc", "locale", "man")),
    # The real image has no bytecode either.
    '--customize-hook=find "$1/usr" -name "*.pyc" -delete',
)


def choice() -> str:
    chosen = os.environ.get(VARIABLE) or "stand-ins"
    if chosen not in ("stand-ins", "pull"):
        raise SetupError(f"{VARIABLE} is {chosen!r}, but must be 'stand-ins' or 'pull'.")
    return chosen


def python(builder: Builder) -> str:
    if choice() == "pull":
        return builder.pull(PYTHON)
    return builder.build(RECIPES / "python.Dockerfile", _debian_files(builder, PYTHON, _PYTHON_FILES), PYTHON)


def busybox(builder: Builder) -> str:
    if choice() == "pull":
        return builder.pull(BUSYBOX)
    files = _debian_files(builder, BUSYBOX, _BUSYBOX_FILES)
    # It is static, so it stands in for the real image's static variant too.
    return builder.build(RECIPES / "busybox.Dockerfile", files, BUSYBOX, f"{BUSYBOX}-musl")


def postgres(builder: Builder) -> str:
    """Call `python` first."""
    if choice() == "pull":
        return builder.pull(POSTGRES)
    context = builder.scratch / "postgres"
    programs = conda.ensure("postgresql=17", relocate="/opt/postgres")
    unused = shutil.ignore_patterns("conda-meta", "include", "doc", "man", "*.a")
    shutil.copytree(programs, context / "postgres", symlinks=True, ignore=unused)
    shutil.copy(RECIPES / "postgres-entrypoint.sh", context)
    return builder.build(RECIPES / "postgres.Dockerfile", context, POSTGRES)


def _debian_files(builder: Builder, name: str, options: tuple[str, ...]) -> Path:
    """A folder that holds Debian's packages, unpacked into root.tar."""
    folder = builder.folder / "debian" / hashlib.sha256(repr((_SUITE, options)).encode()).hexdigest()[:16]
    if not folder.exists():
        say(f"Making a stand-in for {name} from Debian's packages, once.")
        draft = builder.scratch / "debian"
        draft.mkdir()
        builder.run_isolated("mmdebstrap", *options, _SUITE, draft / "root.tar", task=f"Making a stand-in for {name}")
        folder.parent.mkdir(exist_ok=True)
        draft.replace(folder)
    return folder
