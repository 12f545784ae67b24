"""Watches a Pod's use of ephemeral storage, and says in the kubelet's words which limit it has passed."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hack.node import resources
from hack.node.api import Json

_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Limit:
    folders: list[Path]
    size_bytes: int
    message: str


def limits_of(pod: Json, folder: Path) -> list[Limit]:
    """In the order in which a kubelet checks them. `folder` is the Pod's own."""
    spec, limits = pod["spec"], []
    empty_dirs = {volume["name"]: volume["emptyDir"] for volume in spec.get("volumes", []) if "emptyDir" in volume}
    for name, source in empty_dirs.items():
        if size := resources.whole(source.get("sizeLimit", "0")):
            message = f'Usage of EmptyDir volume "{name}" exceeds the limit "{source["sizeLimit"]}". '
            limits.append(Limit([folder / "volumes" / name], size, message))
    if size := resources.total(pod, "limits")["ephemeral-storage"] // 1000:
        message = (
            f"Pod ephemeral local storage usage exceeds the total limit of containers {resources.quantity(size)}. "
        )
        limits.append(
            Limit([folder / "containers", *(folder / "volumes" / name for name in empty_dirs)], size, message)
        )
    for container in [*filter(resources.is_sidecar, spec.get("initContainers", [])), *spec["containers"]]:
        name, limit = container["name"], resources.limit(container, "ephemeral-storage")
        if size := resources.whole(limit):
            message = f'Container {name} exceeded its local ephemeral storage limit "{limit}". '
            limits.append(Limit([folder / "containers" / name], size, message))
    return limits


async def first_exceeded(limits: list[Limit]) -> Limit:
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        for limit in limits:
            if sum(map(_disk_usage, limit.folders)) > limit.size_bytes:
                return limit


def _disk_usage(folder: Path) -> int:
    used = 0
    # The Pod may delete what is being counted. The next poll then counts again.
    with suppress(OSError):
        for path in folder.rglob("*"):
            used += path.lstat().st_blocks * 512
    return used
