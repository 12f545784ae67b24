"""The values that env and volumes can refer to: Secrets, ConfigMaps, and the Pod's own fields."""

import base64
import json
import math
import re

from hack.node import resources
from hack.node.api import Api, Json
from hack.ports import LOOPBACK


class ConfigError(Exception):
    """The Pod refers to something that is missing, or that this node cannot provide."""


async def read_data(api: Api, pod: Json, kind: str, name: str, *, optional: bool) -> dict[str, bytes]:
    """The entries of a Secret or a ConfigMap."""
    found = await api.find(pod["metadata"]["namespace"], f"{kind.lower()}s", name)
    if found is None:
        if optional:
            return {}
        raise ConfigError(f'{kind.lower()} "{name}" not found')
    text, encoded = ({}, found.get("data")) if kind == "Secret" else (found.get("data"), found.get("binaryData"))
    return {key: value.encode() for key, value in (text or {}).items()} | {
        key: base64.b64decode(value or "") for key, value in (encoded or {}).items()
    }


def read_field(pod: Json, path: str) -> str:
    if entry := re.fullmatch(r"metadata\.(labels|annotations)\['(.*)'\]", path):
        return str(pod["metadata"].get(entry[1], {}).get(entry[2], ""))
    section, _, name = path.partition(".")
    if section == "status":  # Only the addresses of the Pod and of its host can be named there.
        return LOOPBACK
    if name in {"labels", "annotations"}:
        entries = sorted(pod["metadata"].get(name, {}).items())
        return "\n".join(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in entries)
    return str(pod[section].get(name, ""))


def read_resource(pod: Json, reference: Json, own_container: str = "") -> str:
    name = reference.get("containerName") or own_container
    containers = [*pod["spec"].get("initContainers", []), *pod["spec"]["containers"]]
    container = next((candidate for candidate in containers if candidate["name"] == name), None)
    if container is None:
        raise ConfigError(f"container {name} not found")
    bound, _, resource = reference["resource"].partition(".")
    unset = resources.CAPACITY.get(resource, "0") if bound == "limits" else "0"
    amount = resources.thousandths(container.get("resources", {}).get(bound, {}).get(resource, unset))
    return str(math.ceil(amount / (resources.thousandths(reference.get("divisor", "1")) or 1000)))
