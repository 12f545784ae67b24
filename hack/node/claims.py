"""Plays the provisioner: a PersistentVolumeClaim of the default class gets a folder, until the claim is deleted."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hack.files import remove_tree
from hack.node.api import Api, ApiError, Json

STORAGE_CLASS = "standard"
_CLAIMS = "/api/v1/persistentvolumeclaims"


def folder_of(directory: Path, claim: Json) -> Path:
    return directory / "claims" / str(claim["metadata"]["uid"])


def group_file(folder: Path) -> Path:
    """Holds the last `fsGroup` that a claim's folder was given to, since only root can really give it away."""
    return folder.with_suffix(".group")


def _remove(folder: Path) -> None:
    group_file(folder).unlink(missing_ok=True)
    remove_tree(folder)


class Claims:
    def __init__(self, api: Api, directory: Path) -> None:
        self._api, self._directory = api, directory
        self._known: dict[tuple[str, str], Json] = {}

    def obstacle(self, pod: Json) -> str | None:
        """What keeps the Pod from its claims, in the real scheduler's words."""
        for volume in pod["spec"].get("volumes", []):
            if name := volume.get("persistentVolumeClaim", {}).get("claimName"):
                claim = self._known.get((pod["metadata"]["namespace"], name))
                if claim is None:
                    return f'persistentvolumeclaim "{name}" not found'
                if "deletionTimestamp" in claim["metadata"]:
                    return f'persistentvolumeclaim "{name}" is being deleted'
                if claim["status"].get("phase") != "Bound":
                    return "pod has unbound immediate PersistentVolumeClaims"
        return None

    async def run(self, on_change: Callable[[], None]) -> None:
        while True:
            listing = await self._api.request("GET", _CLAIMS)
            self._known = {_address(claim): claim for claim in listing["items"]}
            in_use = {folder_of(self._directory, claim) for claim in listing["items"]}
            for folder in {path.with_suffix("") for path in self._directory.glob("claims/*")} - in_use:
                _remove(folder)
            for claim in listing["items"]:
                await self._bind(claim)
            on_change()
            async for change, claim in self._api.watch(_CLAIMS, listing["metadata"]["resourceVersion"]):
                if change == "DELETED":
                    self._known.pop(_address(claim), None)
                    _remove(folder_of(self._directory, claim))
                else:
                    self._known[_address(claim)] = claim
                    await self._bind(claim)
                on_change()

    async def _bind(self, claim: Json) -> None:
        spec = claim["spec"]
        if claim["status"].get("phase") == "Bound" or spec.get("storageClassName", STORAGE_CLASS) != STORAGE_CLASS:
            return
        namespace, name = _address(claim)
        status = {"phase": "Bound", "accessModes": spec["accessModes"], "capacity": spec["resources"]["requests"]}
        # The claim may be gone or replaced by now.
        with suppress(ApiError):
            await self._api.request(
                "PATCH",
                f"/api/v1/namespaces/{namespace}/persistentvolumeclaims/{name}/status",
                {"metadata": {"uid": claim["metadata"]["uid"]}, "status": status},
            )


def _address(claim: Json) -> tuple[str, str]:
    return claim["metadata"]["namespace"], claim["metadata"]["name"]
