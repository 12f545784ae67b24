"""Turns a Job's container into a command for this machine: `docker run`, or a plain process."""

import asyncio
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from stepwell.local.environment import CannotStartError
from stepwell.local.workspaces import Mount

_DOCKER_PROBE_SECONDS = 10
_LONGEST_ENV_FILE_LINE = 16_000
_INHERITED = ("PATH", "HOME", "LANG", "TMPDIR")


@dataclass(frozen=True, kw_only=True)
class Container:
    name: str
    image: str
    command: list[str]
    args: list[str]
    variables: dict[str, str]
    working_dir: str | None
    folder: Path
    """On this machine; it holds the script and the output file."""
    workspace: Mount | None = None


@dataclass(frozen=True)
class Command:
    argv: list[str]
    env: dict[str, str] | None = None
    cwd: str | Path | None = None


class Launcher(Protocol):
    @property
    def description(self) -> str: ...

    @property
    def has_mounts(self) -> bool: ...

    def visible_path(self, folder: Path) -> str:
        """Where the command sees `folder`."""

    def command(self, container: Container) -> Command: ...

    async def kill(self, container: Container) -> None:
        """End what killing the command's process group would leave running."""


class ProcessLauncher:
    description = "as local processes: images are ignored, and nothing is isolated"
    has_mounts = False

    def visible_path(self, folder: Path) -> str:
        return str(folder)

    def command(self, container: Container) -> Command:
        if not container.command:
            raise CannotStartError("a local process has no image to take a command from; give it `command` or `script`")
        inherited = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        return Command(
            container.command + container.args,
            inherited | container.variables,
            container.working_dir or container.folder,
        )

    async def kill(self, container: Container) -> None:
        return


class DockerLauncher:
    description = "with Docker"
    has_mounts = True

    @staticmethod
    def why_unusable() -> str | None:
        if shutil.which("docker") is None:
            return "Docker is not installed"
        try:
            subprocess.run(["docker", "info"], capture_output=True, check=True, timeout=_DOCKER_PROBE_SECONDS)
        except (OSError, subprocess.SubprocessError):
            return "Docker is not running"
        return None

    def visible_path(self, folder: Path) -> str:
        return "/stepwell"

    def command(self, container: Container) -> Command:
        options = ["--rm", f"--name={container.name}", f"--volume={container.folder}:/stepwell"]
        # A file keeps Secrets out of the process list, but it can hold only short single lines.
        pairs = [f"{name}={value}" for name, value in container.variables.items()]
        in_file = [pair for pair in pairs if len(pair) < _LONGEST_ENV_FILE_LINE and pair.isprintable()]
        env_file = container.folder.parent / "env"
        env_file.write_text("".join(f"{pair}\n" for pair in in_file), encoding="utf-8")
        options += [f"--env-file={env_file}", *(f"--env={pair}" for pair in pairs if pair not in in_file)]
        if container.workspace:
            mode = ":ro" if container.workspace.is_read_only else ""
            options.append(f"--volume={container.workspace.folder}:{container.workspace.path}{mode}")
        if container.working_dir:
            options.append(f"--workdir={container.working_dir}")
        if container.command:
            options.append(f"--entrypoint={container.command[0]}")
        return Command(["docker", "run", *options, "--", container.image, *container.command[1:], *container.args])

    async def kill(self, container: Container) -> None:
        quiet = subprocess.DEVNULL
        rm = await asyncio.create_subprocess_exec("docker", "rm", "--force", container.name, stdout=quiet, stderr=quiet)
        await rm.wait()
