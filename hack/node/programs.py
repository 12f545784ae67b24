"""Finds and executes a container's command, and fails where and as runc 1.1 does. It runs in the forked child."""

import errno
import os
import shutil
import stat
from pathlib import Path
from typing import NoReturn

from hack.node.launch import Launch

_ECHO = "/echo"
_HOST_ECHO = shutil.which("echo") or "/bin/echo"
_SHEBANG_BYTES = 256


def find(launch: Launch) -> str:
    """An error here means that the container never starts."""
    name = launch.command[0]
    if "/" not in name:
        candidates = (str(Path(folder, name)) for folder in launch.environment["PATH"].split(":"))
        if found := next((path for path in candidates if _exists(launch, path) and _is_executable(path)), None):
            return found
        raise ValueError("executable file not found in $PATH")
    if launch.has_only_echo and name == _ECHO:
        return name
    if not _exists(launch, name):
        raise ValueError(f"stat {name}: no such file or directory")
    if not _is_executable(name):
        raise ValueError("permission denied")
    return name


def execute(launch: Launch, program: str) -> NoReturn:
    """By now the container counts as started, so an error goes to its log."""
    try:
        if launch.has_only_echo:
            _execute_with_only_echo(launch, program)
        os.execve(program, launch.command, launch.environment)
    except OSError as error:
        os.write(2, os.fsencode(f"exec {program}: {os.strerror(error.errno or errno.EINVAL).lower()}\n"))
        os._exit(1)


def _execute_with_only_echo(launch: Launch, program: str) -> None:
    """Return if the program needs nothing from the image."""
    if program == _ECHO:
        os.execve(_HOST_ECHO, launch.command, launch.environment)
    with Path(program).open("rb") as file:
        line = os.fsdecode(file.readline(_SHEBANG_BYTES))
    if line.startswith("#!") and (words := line[2:].strip().split(maxsplit=1)):
        if words[0] == _ECHO:
            os.execve(_HOST_ECHO, [*words, program, *launch.command[1:]], launch.environment)
        if not _exists(launch, words[0]):
            raise OSError(errno.ENOENT, words[0])


def _exists(launch: Launch, path: str) -> bool:
    is_mounted = any(Path(path).absolute().is_relative_to(mount.target) for mount in launch.mounts)
    return (is_mounted or not launch.has_only_echo) and os.access(path, os.F_OK)


def _is_executable(path: str) -> bool:
    mode = Path(path).stat().st_mode
    return not stat.S_ISDIR(mode) and bool(mode & 0o111)
