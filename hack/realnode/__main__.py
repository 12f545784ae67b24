"""Runs a real Kubernetes node, with Stepwell's image on it, in namespaces of its own. It needs root."""

import argparse
import os
import sys
from pathlib import Path

from hack import binaries
from hack.errors import SetupError
from hack.files import CHECKOUT, locked
from hack.realnode import components, images, machine, shell, signals, throwaway
from hack.realnode.sandbox import Sandbox, without_proxies

_STATE = CHECKOUT / ".realnode"
_NODE = Sandbox(_STATE / "node")
_BUSY = "Waiting for another `up` or `down` to finish."


def _prepare() -> list[str | Path]:
    """Return the command that boots a node."""
    machine.check()
    machine.install()
    archives = images.build_all()
    shell.say("Starting the node.")
    return [sys.executable, "-m", "hack.realnode.boot", *archives]


def _environment() -> dict[str, str]:
    path = [str(binaries.ensure()), str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
    return without_proxies() | {"PATH": os.pathsep.join(path), machine.INSIDE_VARIABLE: "1"}


def _running_node() -> Sandbox:
    if not _NODE.is_ready:
        logs = f"\nThe logs of the last one are in {_NODE.directory}." if any(_NODE.directory.glob("*.log")) else ""
        raise SetupError(f"No node is running. Start one: python -m hack.realnode up{logs}")
    return _NODE


def _run(command: list[str]) -> None:
    boot = _prepare()
    sys.exit(throwaway.run(_STATE, boot, command, _environment()))


def _up() -> None:
    if not _NODE.is_ready:
        boot = _prepare()
        throwaway.remove_abandoned(_STATE)
        with locked(_STATE, _BUSY):
            if not _NODE.is_ready:
                _start([*boot, _NODE.directory])
    print("The node is running. To use it: python -m hack.realnode exec -- kubectl get nodes")


def _start(boot: list[str | Path]) -> None:
    _NODE.remove()
    try:
        _NODE.directory.mkdir(mode=0o700)
        _NODE.start(boot, detach=True)
    except BaseException as error:
        _NODE.remove(keep_logs=isinstance(error, SetupError))
        raise


def _exec(command: list[str]) -> None:
    node = _running_node()
    line = node.enter(command)
    os.execvpe(line[0], line, _environment() | {"KUBECONFIG": str(node.directory / "kubeconfig")})


def _load() -> None:
    node = _running_node()
    shell.run(*node.enter([*components.IMPORT_IMAGE, images.build_stepwell()]), task="Loading the image")
    print("The image is loaded. Pods that start from now on run it.")


def _down() -> None:
    throwaway.remove_abandoned(_STATE)
    with locked(_STATE, _BUSY):
        _NODE.remove()
    print("The node is gone.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m hack.realnode", description=__doc__)
    actions = parser.add_subparsers(required=True)
    for name, action, summary in (
        ("run", _run, "run a command inside a throwaway node"),
        ("up", _up, "start a node that stays"),
        ("exec", _exec, "run a command inside that node"),
        ("load", _load, "build Stepwell's image again, and load it into that node"),
        ("down", _down, "remove that node, and whatever other nodes left behind"),
    ):
        subparser = actions.add_parser(name, help=summary)
        subparser.set_defaults(action=action)
        if name in ("run", "exec"):
            subparser.add_argument("command", nargs="+", metavar="COMMAND", help="put -- before it")
    arguments = vars(parser.parse_args())
    with signals.exiting_plainly():
        machine.check_caller()
        arguments.pop("action")(**arguments)


if __name__ == "__main__":
    main()
