"""Works out what to run for a container, and which of the Pod's files it should see where."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from hack.node import variables
from hack.node.api import Api, Json
from hack.node.sources import ConfigError
from hack.node.users import User, user_of
from hack.node.volumes import Volume

HOME = "/home/container"
TERMINATION_MESSAGE_FILE = "termination-log"
# Python's own folder comes last, so that a Pod written for a Python image finds an interpreter.
PATH = f"/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:{Path(sys.executable).resolve().parent}"


@dataclass(frozen=True)
class Mount:
    target: str
    source: Path
    read_only: bool = False
    # For where the container cannot really be its user, and the mount must refuse the write instead.
    is_writable_by_user: bool = True


@dataclass(frozen=True)
class Launch:
    command: list[str]
    environment: dict[str, str]
    working_directory: str
    mounts: list[Mount]
    user: User = field(default_factory=User)
    has_only_echo: bool = False


async def prepare(api: Api, pod: Json, container: Json, volumes: Mapping[str, Volume], folder: Path) -> Launch:
    """The folder is for this one attempt of the container."""
    user = user_of(pod, container)
    environment = await variables.resolve(api, pod, container)
    # With no image to give an entrypoint, `args` alone are run as the command, as on busybox.
    command = [variables.expand(word, environment) for word in container.get("command", []) + container.get("args", [])]
    home, message = folder / "home", folder / TERMINATION_MESSAGE_FILE
    home.mkdir(parents=True, exist_ok=True)
    message.touch()
    message.chmod(0o666)
    mounts = [Mount(HOME, home), Mount(_absolute(container["terminationMessagePath"]), message)]
    mounts += [_mount(entry, volumes[entry["name"]], environment, user) for entry in container.get("volumeMounts", [])]
    working_directory = _absolute(container.get("workingDir") or HOME)
    is_mounted = any(PurePosixPath(working_directory).is_relative_to(mount.target) for mount in mounts)
    if not is_mounted and not Path(working_directory).exists():
        (folder / "work").mkdir(exist_ok=True)
        mounts.append(Mount(working_directory, folder / "work"))
    basics = {"PATH": PATH, "HOME": HOME, "HOSTNAME": pod["spec"].get("hostname") or pod["metadata"]["name"]}
    return Launch(
        command, basics | environment, working_directory, mounts, user, has_only_echo="noshell" in container["image"]
    )


def _absolute(path: str) -> str:
    return os.path.normpath("/" + path.lstrip("/"))


def _mount(entry: Json, volume: Volume, environment: Mapping[str, str], user: User) -> Mount:
    sub_path = entry.get("subPath") or variables.expand(entry.get("subPathExpr", ""), environment)
    source = volume.folder / sub_path
    if not source.resolve().is_relative_to(volume.folder.resolve()):
        raise ConfigError(f'subPath "{sub_path}" leads out of volume "{entry["name"]}"')
    if not source.exists():
        source.mkdir(parents=True)
        source.chmod(volume.folder.stat().st_mode)
    read_only = volume.read_only or entry.get("readOnly", False)
    return Mount(_absolute(entry["mountPath"]), source, read_only, volume.is_writable_by(user))
