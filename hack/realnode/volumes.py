"""A default StorageClass with no provisioner: a stock of folders, each of which serves one claim."""

from pathlib import Path

from hack.commands import Commands
from hack.realnode import network

COUNT = 200

_CLASS = {
    "apiVersion": "storage.k8s.io/v1",
    "kind": "StorageClass",
    "metadata": {"name": "standard", "annotations": {"storageclass.kubernetes.io/is-default-class": "true"}},
    "provisioner": "kubernetes.io/no-provisioner",
    "volumeBindingMode": "WaitForFirstConsumer",
}


def create(commands: Commands) -> None:
    folders = [Path(f"/var/lib/volumes/volume-{number}") for number in range(COUNT)]
    for folder in folders:
        # As a new disk is.
        folder.mkdir(mode=0o755, parents=True)
    commands.apply(_CLASS, *map(_volume, folders))


def _volume(folder: Path) -> dict[str, object]:
    on_this_node = {"key": "kubernetes.io/hostname", "operator": "In", "values": [network.HOSTNAME]}
    return {
        "apiVersion": "v1",
        "kind": "PersistentVolume",
        "metadata": {"name": folder.name},
        "spec": {
            "storageClassName": "standard",
            "capacity": {"storage": "100Gi"},
            "accessModes": ["ReadWriteOnce"],
            # Unlike a hostPath volume, a local one is given to a Pod's fsGroup.
            "local": {"path": str(folder)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [on_this_node]}]}},
        },
    }
