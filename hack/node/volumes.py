"""Turns a Pod's volumes into folders. Each is filled once, before the first container starts."""

import stat
from dataclasses import dataclass
from pathlib import Path

from hack.node.api import Api, ApiError, Json
from hack.node.claims import folder_of, group_file
from hack.node.sources import ConfigError, read_data, read_field, read_resource
from hack.node.users import User, give_to_group

_PROJECTED_KINDS = ("secret", "configMap", "downwardAPI", "projected")


@dataclass(frozen=True)
class Volume:
    folder: Path
    read_only: bool

    def is_writable_by(self, user: User) -> bool:
        """What the kernel would say of the top folder, if root owned it and `fsGroup` had taken effect."""
        if user.uid == 0 or self.folder.stat().st_mode & stat.S_IWOTH:
            return True
        group = group_file(self.folder)
        return group.is_file() and int(group.read_text()) in user.groups


@dataclass(frozen=True)
class _File:
    path: str
    content: bytes
    mode: int | None = None


async def set_up(api: Api, pod: Json, volume: Json, folder: Path, directory: Path) -> Volume:
    """`folder` is the Pod's own, and `directory` the node's."""
    kind = next(key for key in volume if key != "name")
    group = pod["spec"].get("securityContext", {}).get("fsGroup")
    if kind == "emptyDir":
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o777)
        if group is not None:
            give_to_group(folder, group)
        return Volume(folder, read_only=False)
    if kind == "persistentVolumeClaim":
        return await _claimed(api, pod, volume[kind], directory)
    if kind not in _PROJECTED_KINDS:
        raise ConfigError(f"the local node does not support {kind} volumes")
    sources = (volume[kind].get("sources") or []) if kind == "projected" else [{kind: volume[kind]}]
    files = [file for source in sources for file in await _project(api, pod, source)]
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        path = folder / file.path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.write_bytes(file.content)
        path.chmod(volume[kind].get("defaultMode", 0o644) if file.mode is None else file.mode)
    if group is not None:
        give_to_group(folder, group, read_only=True)
    return Volume(folder, read_only=True)


async def _claimed(api: Api, pod: Json, source: Json, directory: Path) -> Volume:
    claim = await api.find(pod["metadata"]["namespace"], "persistentvolumeclaims", source["claimName"])
    if claim is None or claim["status"].get("phase") != "Bound":
        raise ConfigError(f'persistentvolumeclaim "{source["claimName"]}" is not bound')
    folder = folder_of(directory, claim)
    folder.mkdir(parents=True, exist_ok=True)
    context, read_only = pod["spec"].get("securityContext", {}), source.get("readOnly", False)
    if "fsGroup" in context and not read_only:
        is_lazy = context.get("fsGroupChangePolicy") == "OnRootMismatch"
        give_to_group(folder, context["fsGroup"], only_on_root_mismatch=is_lazy)
        group_file(folder).write_text(str(context["fsGroup"]))
    return Volume(folder, read_only)


async def _project(api: Api, pod: Json, source: Json) -> list[_File]:
    match source:
        case {"secret": secret}:
            return await _entries(api, pod, "Secret", secret.get("secretName") or secret["name"], secret)
        case {"configMap": config_map}:
            return await _entries(api, pod, "ConfigMap", config_map["name"], config_map)
        case {"downwardAPI": downward}:
            return [_own_field(pod, item) for item in downward.get("items", [])]
        case {"serviceAccountToken": token}:
            return [_File(token["path"], await _request_token(api, pod, token))]
    raise ConfigError(f"the local node does not support projecting {', '.join(source)}")


async def _entries(api: Api, pod: Json, kind: str, name: str, source: Json) -> list[_File]:
    optional = source.get("optional", False)
    data = await read_data(api, pod, kind, name, optional=optional)
    items = source.get("items") or [{"key": key, "path": key} for key in data]
    if not optional and (absent := [item["key"] for item in items if item["key"] not in data]):
        raise ConfigError(f"references non-existent {kind.lower()} key: {absent[0]}")
    return [_File(item["path"], data[item["key"]], item.get("mode")) for item in items if item["key"] in data]


def _own_field(pod: Json, item: Json) -> _File:
    if "fieldRef" in item:
        value = read_field(pod, item["fieldRef"]["fieldPath"])
    else:
        value = read_resource(pod, item["resourceFieldRef"])
    return _File(item["path"], value.encode(), item.get("mode"))


async def _request_token(api: Api, pod: Json, source: Json) -> bytes:
    metadata = pod["metadata"]
    spec = {
        "audiences": [source["audience"]] if source.get("audience") else [],
        "expirationSeconds": source["expirationSeconds"],
        "boundObjectRef": {"apiVersion": "v1", "kind": "Pod", "name": metadata["name"], "uid": metadata["uid"]},
    }
    path = f"/api/v1/namespaces/{metadata['namespace']}/serviceaccounts/{pod['spec']['serviceAccountName']}/token"
    try:
        answer = await api.request("POST", path, {"spec": spec})
    except ApiError as error:
        raise ConfigError(f"failed to fetch token: {error}") from None
    return str(answer["status"]["token"]).encode()
