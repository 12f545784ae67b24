"""Splits a stream of bytes into lines, wherever its chunks happen to end."""


class LineSplitter:
    def __init__(self, longest: int | None = None) -> None:
        """Of a line longer than `longest`, only that much is kept, so that memory stays bounded."""
        self._longest = longest
        self.rest = b""
        """The line that has yet to end."""

    def feed(self, chunk: bytes) -> list[bytes]:
        """The lines that this chunk ends, without their line feeds."""
        *lines, self.rest = (line[: self._longest] for line in (self.rest + chunk).split(b"\n"))
        return lines

    def take_rest(self) -> bytes:
        rest, self.rest = self.rest, b""
        return rest
