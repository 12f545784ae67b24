"""A sandbox for the length of one command. Its folder is locked meanwhile, so an unlocked one was left behind."""

import fcntl
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from signal import SIGINT, SIGKILL

from hack.files import locked
from hack.realnode.sandbox import Sandbox
from hack.realnode.shell import say
from hack.realnode.signals import Interrupted

_PREFIX = "run-"
_BUSY = "Waiting for another command to remove what a node left behind."
_GRACE_SECONDS = 10


def run(state: Path, boot: Sequence[str | Path], command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Return the command's exit code. `boot` gets the sandbox's folder as its last argument."""
    remove_abandoned(state)
    with _locked_folder(state) as directory:
        sandbox, has_failed = Sandbox(directory), True
        try:
            sandbox.start([*boot, directory])
            code = _wait(sandbox.enter(command), {**environment, "KUBECONFIG": str(directory / "kubeconfig")})
            # A node that stops kills the command first.
            sandbox.check_running(_GRACE_SECONDS if code == -SIGKILL else 0)
            has_failed = code != 0
            return code if code >= 0 else 128 - code
        except Interrupted:
            has_failed = False
            raise
        finally:
            sandbox.remove(keep_logs=has_failed)
            if has_failed:
                say(f"The node's logs are in {directory} until the next run.")


def remove_abandoned(state: Path) -> None:
    state.mkdir(exist_ok=True)
    with locked(state, _BUSY):
        for directory in state.glob(f"{_PREFIX}*"):
            with suppress(BlockingIOError, FileNotFoundError), _lock(directory):
                Sandbox(directory).remove()


def _wait(command: Sequence[str], environment: Mapping[str, str]) -> int:
    process = subprocess.Popen(command, env=environment)
    try:
        return process.wait()
    except Interrupted as interruption:
        # A terminal sends Ctrl-C to the command too, and pytest then says what has failed so far.
        if interruption.signal is SIGINT:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS)
        raise


@contextmanager
def _locked_folder(state: Path) -> Iterator[Path]:
    with ExitStack() as stack:
        with locked(state, _BUSY):
            directory = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=state))
            stack.enter_context(_lock(directory))
        yield directory


@contextmanager
def _lock(directory: Path) -> Iterator[None]:
    """Unlike `locked`, it does not wait."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
