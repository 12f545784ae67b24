"""Follows the Dockerfile without Docker, in a folder that stands for the image's root."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from hack.files import CHECKOUT
from tests.support.system_packages import require_program

_UV = Path(sys.executable).with_name("uv")


def stages():
    """For each stage, its instructions as pairs of a keyword and the rest."""
    text = re.sub(r"(?m)^#.*\n", "", (CHECKOUT / "Dockerfile").read_text()).replace("\\\n", " ")
    bodies = re.split(r"(?m)^FROM .*\n", text)[1:]
    return [[tuple(line.split(" ", 1)) for line in body.splitlines() if line] for body in bodies]


def inside(root, text):
    return re.sub(r"(?<![\w/.])/(?=(build|opt)\b)", f"{root}/", text)


def settings(text):
    return dict(pair.split("=", 1) for pair in text.split())


def build(root, python):
    """Run the first stage, with this Python for the base image's."""
    variables = os.environ | {"PATH": f"{_base_programs(root, python)}:{os.environ['PATH']}"}
    folder = root
    for keyword, rest in stages()[0]:
        if keyword == "ENV":
            variables |= settings(rest)
        elif keyword == "WORKDIR":
            folder = Path(inside(root, rest))
            folder.mkdir()
        elif keyword == "COPY":
            *sources, target = rest.split()
            for source in sources:
                _copy(source, folder / target)
        else:
            assert keyword == "RUN", f"cannot replay {keyword}"
            command = ["sh", "-c", inside(root, rest)]
            done = subprocess.run(command, cwd=folder, env=variables, umask=0o022, capture_output=True, text=True)
            assert done.returncode == 0, f"RUN {rest}\n{done.stdout}{done.stderr}"
    # Only what the last stage copies survives.
    shutil.rmtree(folder)


def _base_programs(root, python):
    folder = root / "base"
    folder.mkdir()
    # This machine's strip stands for the one that the build installs.
    require_program("strip")
    commands = {"python3": python, "pip": f"{_UV} tool run --python {python} pip", "apt-get": "true"}
    for name, command in commands.items():
        (folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / name).chmod(0o755)
    return folder


def _copy(source, target):
    assert f"!{source}" in (CHECKOUT / ".dockerignore").read_text().split(), f".dockerignore hides {source}"
    if (CHECKOUT / source).is_dir():
        shutil.copytree(CHECKOUT / source, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(CHECKOUT / source, target)
