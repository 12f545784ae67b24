"""Who a container runs as, and how a Pod's `fsGroup` opens its volumes to that user."""

import os
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hack.node.api import Json, describe_pod
from hack.node.sources import ConfigError


@dataclass(frozen=True)
class User:
    uid: int = 0
    gid: int = 0
    groups: frozenset[int] = frozenset()


# By a word in the image's name, as the test images and distroless have them.
_IMAGE_USERS = {"noshell": User(65532), "nonroot": User(1000, 1000)}


def user_of(pod: Json, container: Json) -> User:
    context = pod["spec"].get("securityContext", {}) | container.get("securityContext", {})
    if "runAsUser" in context:
        user, problem = User(context["runAsUser"]), "container's runAsUser breaks non-root policy"
    else:
        user = next((user for word, user in _IMAGE_USERS.items() if word in container["image"]), User())
        problem = "container has runAsNonRoot and image will run as root"
    if context.get("runAsNonRoot") and user.uid == 0:
        raise ConfigError(f'{problem} (pod: "{describe_pod(pod)}", container: {container["name"]})')
    gid = context.get("runAsGroup", user.gid)
    return User(user.uid, gid, frozenset({gid, context.get("fsGroup", gid), *context.get("supplementalGroups", [])}))


def give_to_group(folder: Path, group: int, *, read_only: bool = False, only_on_root_mismatch: bool = False) -> None:
    file_bits = 0o440 if read_only else 0o660
    folder_bits = file_bits | 0o110 | stat.S_ISGID
    root = folder.stat()
    if only_on_root_mismatch and root.st_gid == group and root.st_mode & folder_bits == folder_bits:
        return
    for path in [folder, *folder.rglob("*")]:
        # Only root may give a file away, and another Pod may delete one meanwhile.
        with suppress(OSError):
            os.lchown(path, -1, group)
        with suppress(FileNotFoundError):
            if not stat.S_ISLNK(mode := path.lstat().st_mode):
                path.chmod(mode | (folder_bits if stat.S_ISDIR(mode) else file_bits))
