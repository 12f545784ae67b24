"""Chooses loopback ports, so that several clusters can run side by side."""

import random
import socket
from pathlib import Path

from hack.errors import SetupError
from hack.files import write_private

LOOPBACK = "127.0.0.1"

# Below the ports of outgoing connections, one of which could otherwise take the port of a server while it restarts.
_CANDIDATES = range(12000, 30000)
_chosen: set[int] = set()


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_port() -> int:
    for port in random.SystemRandom().sample(_CANDIDATES, 200):
        if port not in _chosen and is_free(port):
            _chosen.add(port)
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
