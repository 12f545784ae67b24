"""The output of one attempt of a container: a file that can be read from its end, and followed."""

import asyncio
import mmap
from collections.abc import AsyncGenerator
from pathlib import Path

_CHUNK_BYTES = 1 << 16


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_open = False
        self._changed = asyncio.Event()

    def open(self) -> None:
        self.path.touch()
        self._is_open = True

    def append(self, chunk: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(chunk)
        self._wake_followers()

    def close(self) -> None:
        self._is_open = False
        self._wake_followers()

    def tail(self, lines: int, limit_bytes: int) -> bytes:
        return read_tail(self.path, min(limit_bytes, self.path.stat().st_size - self._start_of_last(lines)))

    async def read(self, tail_lines: int | None, *, follow: bool) -> AsyncGenerator[bytes, None]:
        with self.path.open("rb", buffering=0) as file:
            file.seek(0 if tail_lines is None else self._start_of_last(tail_lines))
            end = self.path.stat().st_size
            while True:
                if chunk := file.read(_CHUNK_BYTES if follow else min(_CHUNK_BYTES, end - file.tell())):
                    yield chunk
                elif follow and self._is_open:
                    await self._changed.wait()
                else:
                    return

    def _start_of_last(self, lines: int) -> int:
        position = self.path.stat().st_size
        if position == 0:
            return 0
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            while lines > 0 and position > 0:
                position = content.rfind(b"\n", 0, position - 1) + 1
                lines -= 1
        return position

    def _wake_followers(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


def read_tail(path: Path, limit_bytes: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - limit_bytes))
        return file.read(limit_bytes)
