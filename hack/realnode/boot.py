"""The node's main process: it starts every component, says when Pods can run, and ends when a component does."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from hack.commands import Commands
from hack.daemon import Daemon
from hack.errors import SetupError
from hack.probe import http_status
from hack.realnode import components, volumes
from hack.realnode.control_plane import ControlPlane
from hack.realnode.sandbox import READY_FILE
from hack.realnode.shell import last_lines, run


def _start(directory: Path, archives: list[str]) -> list[Daemon]:
    containerd = Daemon("containerd", directory)
    containerd.start(components.containerd(directory))
    containerd.wait_until_ready(Path("/run/containerd/containerd.sock").exists)
    # Loading the images takes longest, so the rest starts meanwhile.
    loading = ThreadPoolExecutor(2).map(lambda archive: run(*components.IMPORT_IMAGE, archive), archives)

    plane = ControlPlane(directory)
    plane.start()
    daemons = {}
    for name, command in components.clients(plane).items():
        daemons[name] = Daemon(name, directory)
        daemons[name].start(command)
    commands = Commands(plane.kubeconfig, directory / "cache")
    volumes.create(commands)
    list(loading)
    for name, url in components.HEALTH_URLS.items():
        daemons[name].wait_until_ready(partial(_answers, url))
    daemons["kubelet"].wait_until_ready(lambda: _takes_pods(commands))
    return [containerd, *(plane.daemons[name] for name in plane.NAMES), *daemons.values()]


def _answers(url: str) -> bool:
    return http_status(url) == 200


def _takes_pods(commands: Commands) -> bool:
    """A node has taints from its registration until it is ready."""
    return any(not node["spec"].get("taints") for node in commands.get("nodes")["items"])


def _watch(daemons: list[Daemon]) -> None:
    while not (ended := next((daemon for daemon in daemons if not daemon.is_running), None)):
        time.sleep(1)
    ending = last_lines(ended.log.read_text(errors="replace"))
    raise SetupError(f"{ended.name} exited. The end of {ended.log}:\n{ending}")


def main() -> None:
    *archives, directory = sys.argv[1:]
    try:
        daemons = _start(Path(directory), archives)
        Path(directory, READY_FILE).touch()
        _watch(daemons)
    except SetupError as error:
        print(error, file=sys.stderr, flush=True)
        # An ordinary exit would wait for the threads that load images.
        os._exit(1)


if __name__ == "__main__":
    main()
