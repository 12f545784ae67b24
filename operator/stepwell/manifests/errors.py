"""The one error that reading a manifest raises, and the positions that it points at."""

from typing import NamedTuple


class Position(NamedTuple):
    """Both count from 1."""

    line: int
    column: int

    @staticmethod
    def after(text: str) -> "Position":
        return Position(text.count("\n") + 1, len(text) - text.rfind("\n"))


START = Position(1, 1)


class ManifestError(Exception):
    """The user's file cannot be read. `message` gives the cause and the remedy."""

    def __init__(self, file: str, position: Position, message: str) -> None:
        super().__init__(f"{file}:{position.line}:{position.column}: {message}")
        self.file = file
        self.line, self.column = position
        self.message = message
