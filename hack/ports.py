"""Chooses loopback ports, so that several clusters can run side by side."""

import random
import socket
from pathlib import Path

from hack.errors import SetupError
from hack.files import write_private

LOOPBACK = "127.0.0.1"

# Below the ports of outgoing connections, one of which could otherwise take the port of a server while it restarts.
_CANDIDATES = range(12000, 30000)


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def _reserve(port: int) -> bool:
    """Until its server listens, and while that restarts, a port looks free to the other test processes.

    So whoever chose it holds the UDP port of that number, which no server here needs, for as long as it lives.
    """
    with socket.socket(type=socket.SOCK_DGRAM) as token:
        try:
            token.bind((LOOPBACK, port))
        except OSError:
            return False
        token.detach()
    return True


def free_port() -> int:
    for port in random.SystemRandom().sample(_CANDIDATES, 200):
        if is_free(port) and _reserve(port):
            return port
    raise SetupError(f"Found no free port on {LOOPBACK}.")


class SavedPort:
    """A port that is chosen on first use and kept in a file, so that a server comes back where its clients look."""

    def __init__(self, file: Path) -> None:
        self._file = file

    @property
    def number(self) -> int:
        if not self._file.exists():
            write_private(self._file, str(free_port()))
        return int(self._file.read_text())

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.number}"

    def move_if_taken(self) -> None:
        """Call only while the server is down: whoever listens there now is a stranger."""
        if not is_free(self.number):
            self._file.unlink()
