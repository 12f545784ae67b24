"""Turns the chart's Deployment into a local command. Only addresses and paths differ from the Pod's."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from hack.node.variables import expand
from hack.ports import LOOPBACK, free_port
from hack.release import NAME
from tests.support.installed_command import STEPWELL

_WITHOUT_USER_NAME = Path(__file__).with_name("nameless")
# The address of this machine at which the API server can reach it.
WEBHOOK_HOST = os.environ.get("STEPWELL_TEST_WEBHOOK_HOST") or LOOPBACK


@dataclass(frozen=True)
class Addresses:
    listen: str = field(default_factory=lambda: f"{LOOPBACK}:{free_port()}")
    webhook: str = field(default_factory=lambda: f"{WEBHOOK_HOST}:{free_port()}")
    workers: str = field(default_factory=lambda: f"{LOOPBACK}:{free_port()}")


@dataclass(frozen=True)
class Launch:
    """What the installed Deployment's Pods would get, with its volumes as folders."""

    arguments: list[str]
    variables: dict[str, str]
    kubeconfig: Path
    scratch: Path

    @classmethod
    def of(cls, release, directory, deployment=NAME):
        pod = release.get("deployment", deployment)["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        folders = _mount_volumes(release, pod, container, directory)
        variables = _resolve_variables(release, container)
        arguments = [_move_path(expand(argument, variables), folders) for argument in container["args"]]
        release.write_kubeconfig(directory / "kubeconfig", pod["serviceAccountName"])
        return cls(arguments, variables, directory / "kubeconfig", folders["/tmp"])

    def command(self, addresses):
        moved = {
            "--listen": addresses.listen,
            "--webhook-listen": addresses.webhook,
            "--worker-listen": addresses.workers,
        }
        parts = (argument.partition("=") for argument in self.arguments)
        return [str(STEPWELL), *(flag + sign + moved.get(flag, value) for flag, sign, value in parts)]

    def environment(self):
        # Little is inherited, so that the developer's own cluster and database are out of its reach.
        own = {"PATH": os.environ["PATH"], "HOME": self.scratch, "TMPDIR": self.scratch, "KUBECONFIG": self.kubeconfig}
        own["PYTHONPATH"] = _WITHOUT_USER_NAME
        return {name: str(value) for name, value in own.items() if value} | self.variables


def _mount_volumes(release, pod, container, directory):
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    folders = {}
    for mount in container["volumeMounts"]:
        folder = folders[mount["mountPath"]] = directory / "volumes" / mount["name"]
        match volumes[mount["name"]]:
            case {"secret": {"secretName": name}}:
                release.mount_secret(name, folder)
            case {"configMap": {"name": name}}:
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir(parents=True)
                for key, text in release.get("configmap", name)["data"].items():
                    (folder / key).write_text(text)
            case {"emptyDir": _}:
                folder.mkdir(parents=True, exist_ok=True)
            case other:
                raise AssertionError(f"the tests cannot mount {other}")
    return folders


def _resolve_variables(release, container):
    variables = {}
    for entry in container.get("env", []):
        match entry.get("valueFrom"):
            case None:
                variables[entry["name"]] = expand(entry.get("value", ""), variables)
            case {"secretKeyRef": {"name": name, "key": key}}:
                variables[entry["name"]] = release.read_secret(name)[key]
            case other:
                raise AssertionError(f"the tests cannot resolve {other}")
    return variables


def _move_path(argument, folders):
    flag, sign, value = argument.partition("=")
    for mount, folder in folders.items():
        if Path(value).is_relative_to(mount):
            return flag + sign + str(folder / Path(value).relative_to(mount))
    return argument
