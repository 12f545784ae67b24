"""Gives a container its own paths where there are no mount namespaces, by replacing them wherever they are named."""

import dataclasses
import os
import re
import shlex
from pathlib import Path

from hack.node.launch import Launch, Mount


def plain_alias(directory: Path) -> Path:
    """A name for the directory that survives being pasted into a shell command, if there can be one."""
    descriptors = Path(f"/proc/{os.getpid()}/fd")
    if shlex.quote(str(directory)) == str(directory) or not descriptors.exists():
        return directory
    return descriptors / str(os.open(directory, os.O_RDONLY))


def rewrite(launch: Launch) -> Launch:
    sources = {mount.target: str(mount.source) for mount in launch.mounts}
    longest_first = "|".join(map(re.escape, sorted(sources, key=len, reverse=True)))
    # Only whole paths, and their beginnings: /data, /data/x and ${X:-/data}, but not /database or /var/data.
    paths = re.compile(rf"(?:(?<![\w./}}-])|(?<=:-))(?:{longest_first})(?![\w.-])")

    def replace(text: str) -> str:
        return paths.sub(lambda found: sources[found[0]], text)

    return dataclasses.replace(
        launch,
        command=[replace(word) for word in launch.command],
        environment={name: replace(value) for name, value in launch.environment.items()},
        working_directory=replace(launch.working_directory),
        mounts=[Mount(str(mount.source), mount.source) for mount in launch.mounts],
    )
