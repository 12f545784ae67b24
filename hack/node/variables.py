"""A container's environment, and the `$(NAME)` references to it."""

import os
import re
from collections.abc import Mapping

from hack.node.api import Api, Json
from hack.node.sources import ConfigError, read_data, read_field, read_resource

_REFERENCE = re.compile(r"\$(?:\$|\(([^)]*)\))")


def expand(text: str, variables: Mapping[str, str]) -> str:
    """`$$` becomes `$`, and a reference to an unknown name stays as it is."""
    return _REFERENCE.sub(lambda found: "$" if found[1] is None else variables.get(found[1], found[0]), text)


async def resolve(api: Api, pod: Json, container: Json) -> dict[str, str]:
    variables: dict[str, str] = {}
    for source in container.get("envFrom", []):
        kind, reference = (
            ("Secret", source["secretRef"]) if "secretRef" in source else ("ConfigMap", source["configMapRef"])
        )
        data = await read_data(api, pod, kind, reference["name"], optional=reference.get("optional", False))
        variables |= {source.get("prefix", "") + key: os.fsdecode(value) for key, value in data.items()}
    for entry in container.get("env", []):
        if "valueFrom" not in entry:
            variables[entry["name"]] = expand(entry.get("value", ""), variables)
        elif (value := await _look_up(api, pod, container, entry["valueFrom"])) is not None:
            variables[entry["name"]] = value
    return {
        "KUBERNETES_SERVICE_HOST": str(api.server.host),
        "KUBERNETES_SERVICE_PORT": str(api.server.port),
    } | variables


async def _look_up(api: Api, pod: Json, container: Json, source: Json) -> str | None:
    match source:
        case {"fieldRef": reference}:
            return read_field(pod, reference["fieldPath"])
        case {"resourceFieldRef": reference}:
            return read_resource(pod, reference, container["name"])
        case {"secretKeyRef": reference}:
            return await _read_key(api, pod, "Secret", reference)
        case {"configMapKeyRef": reference}:
            return await _read_key(api, pod, "ConfigMap", reference)
    raise ConfigError(f"the local node does not support env from {', '.join(source)}")


async def _read_key(api: Api, pod: Json, kind: str, reference: Json) -> str | None:
    name, key, optional = reference["name"], reference["key"], reference.get("optional", False)
    data = await read_data(api, pod, kind, name, optional=optional)
    if key in data:
        return os.fsdecode(data[key])
    if optional:
        return None
    raise ConfigError(f"couldn't find key {key} in {kind} {pod['metadata']['namespace']}/{name}")
