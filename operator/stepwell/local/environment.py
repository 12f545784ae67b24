"""Works out a container's variables and command line, as a kubelet would."""

import base64
import re
from collections.abc import Mapping

from stepwell.api.names import CONFIG_MAP, SECRET, Kind
from stepwell.api.values import Object
from stepwell.engine.expressions.joiners import CONTAINER_REFERENCE
from stepwell.runtime.store import Store


class CannotStartError(Exception):
    """Something that the container needs is not on this machine."""


def expand(text: str, variables: Mapping[str, str]) -> str:
    def replacement(match: re.Match[str]) -> str:
        return "$" if match[0] == "$$" else variables.get(match[1], match[0])

    return CONTAINER_REFERENCE.sub(replacement, text)


async def resolve_variables(container: Object, store: Store, namespace: str, pod_name: str) -> dict[str, str]:
    variables: dict[str, str] = {}
    for source in container.get("envFrom", []):
        for field, kind in (("secretRef", SECRET), ("configMapRef", CONFIG_MAP)):
            if field in source:
                data = await _data(store, kind, namespace, source[field])
                variables |= {source.get("prefix", "") + key: value for key, value in data.items()}
    fields = {"metadata.name": pod_name, "metadata.namespace": namespace}
    for entry in container["env"]:
        if "valueFrom" not in entry:
            variables[entry["name"]] = expand(entry.get("value", ""), variables)
        elif (value := await _referenced(entry, store, namespace, fields)) is not None:
            variables[entry["name"]] = value
    return variables


async def _referenced(entry: Object, store: Store, namespace: str, fields: Mapping[str, str]) -> str | None:
    source = entry["valueFrom"]
    for field, kind in (("secretKeyRef", SECRET), ("configMapKeyRef", CONFIG_MAP)):
        if reference := source.get(field):
            data = await _data(store, kind, namespace, reference)
            if reference["key"] not in data and not reference.get("optional"):
                raise CannotStartError(f"{kind.name} {reference['name']!r} has no key {reference['key']!r}; add it")
            return data.get(reference["key"])
    if (path := source.get("fieldRef", {}).get("fieldPath")) in fields:
        return fields[path]
    raise CannotStartError(f"the variable {entry['name']} comes from a real Pod; run this Workflow on a cluster")


async def _data(store: Store, kind: Kind, namespace: str, reference: Object) -> dict[str, str]:
    resource = await store.get(kind, namespace, reference["name"])
    if resource is None and not reference.get("optional"):
        raise CannotStartError(f"there is no {kind.name} {reference['name']!r}; pass a file that holds it")
    data: dict[str, str] = (resource or {}).get("data", {})
    return (
        {key: base64.b64decode(text).decode(errors="replace") for key, text in data.items()} if kind == SECRET else data
    )
