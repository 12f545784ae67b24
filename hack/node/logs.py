"""The output of one attempt of a container, stored as containerd stores it and served as a kubelet serves it.

Each line of the file is an entry: a time, the stream, `F` for a full line or `P` for a part of one, and the text.
"""

import asyncio
import mmap
import re
import time
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

ENTRY_BYTES = 16 * 1024
ROTATION_BYTES = 10 << 20

# Entries wait this long to be stored, so that the other stream can get into a long line.
_DELAY_SECONDS = 0.1
_LONG_LINE_DELAY_SECONDS = 0.5
_DELAYED_BYTES = 1 << 20
_SECOND_ROTATION_SECONDS = 1
_ROTATED_FILES = 4
_CHUNK_BYTES = 1 << 16
_ENTRY = re.compile(rb"[^ ]+ [^ ]+ (?:F (.*\n)|P (.*)\n)")


@dataclass(frozen=True)
class _Entries:
    stream: str
    stored: bytes
    is_cut: bool = False


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_open = False
        self._changed = asyncio.Event()
        self._unfinished: dict[str, bytes] = {}
        self._delayed: list[_Entries] = []
        self._delayed_bytes = 0
        self._timer: asyncio.TimerHandle | None = None
        self._rotations = 0

    def open(self) -> None:
        self.path.touch()
        self._is_open = True

    def write(self, stream: str, chunk: bytes) -> None:
        """An empty chunk ends the stream."""
        for entries in self._split(stream, chunk):
            if entries.is_cut:
                self._store_after(_LONG_LINE_DELAY_SECONDS)
            elif not self._timer:
                self._store_after(_DELAY_SECONDS)
            self._delayed.append(entries)
            self._delayed_bytes += len(entries.stored)
        if self._delayed_bytes > _DELAYED_BYTES:
            self._store()

    def close(self) -> None:
        self._is_open = False
        self._store()

    def tail(self, entries: int, limit_bytes: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(_start_of_last(file, entries))
            return _text(file.read())[-limit_bytes:]

    async def read(self, tail_entries: int | None, *, follow: bool) -> AsyncGenerator[bytes, None]:
        """Only the newest file is served, but a follower goes on from it to the next."""
        rotations = self._rotations
        while True:
            with (path := self._file(rotations)).open("rb") as file:
                file.seek(0 if tail_entries is None else _start_of_last(file, tail_entries))
                end = path.stat().st_size
                while follow or file.tell() < end:
                    if stored := file.read(_CHUNK_BYTES) + file.readline():
                        yield _text(stored)
                    elif self._is_open and rotations == self._rotations:
                        await self._changed.wait()
                    else:
                        break
            if not follow or rotations == self._rotations:
                return
            tail_entries, rotations = None, max(rotations + 1, self._rotations - _ROTATED_FILES)

    def _file(self, rotations: int) -> Path:
        return self.path if rotations == self._rotations else self.path.with_suffix(f".{rotations}")

    def _split(self, stream: str, chunk: bytes) -> Iterator[_Entries]:
        prefix = f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime())}.{time.time_ns() % 10**9:09}Z {stream} ".encode()
        *lines, rest = (self._unfinished.pop(stream, b"") + chunk).replace(b"\r\n", b"\n").split(b"\n")
        full: list[bytes] = []
        for number, line in enumerate([*lines, rest]):
            while len(line) > ENTRY_BYTES:
                yield from _joined(stream, prefix, full)
                yield _Entries(stream, b"%sP %s\n" % (prefix, line[:ENTRY_BYTES]), is_cut=True)
                full, line = [], line[ENTRY_BYTES:]
            if number < len(lines):
                full.append(line)
        yield from _joined(stream, prefix, full)
        if chunk:
            self._unfinished[stream] = line
        elif line:
            yield _Entries(stream, b"%sP %s\n" % (prefix, line))

    def _store_after(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._store)

    def _store(self) -> None:
        if self._timer:
            self._timer.cancel()
        delayed, self._delayed, self._delayed_bytes, self._timer = self._delayed, [], 0, None
        if delayed:
            _interleave(delayed)
            with self.path.open("ab") as file:
                file.writelines(entries.stored for entries in delayed)
            if self.path.stat().st_size >= ROTATION_BYTES:
                # A kubelet looks every 10 s. That may be just now, or later, when it takes away what follows too.
                self._rotate()
                asyncio.get_running_loop().call_later(_SECOND_ROTATION_SECONDS, self._rotate)
        self._wake_followers()

    def _rotate(self) -> None:
        if self._is_open:
            self._rotations += 1
            self.path.replace(self._file(self._rotations - 1))
            self.path.touch()
            self._file(self._rotations - 1 - _ROTATED_FILES).unlink(missing_ok=True)
            self._wake_followers()

    def _wake_followers(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


def _joined(stream: str, prefix: bytes, lines: list[bytes]) -> Iterator[_Entries]:
    if lines:
        yield _Entries(stream, b"%sF %s\n" % (prefix, (b"\n%sF " % prefix).join(lines)))


def _interleave(delayed: list[_Entries]) -> None:
    """Lose the race of containerd's two readers: put the other stream's nearest entries into the last long line."""
    if cuts := [index for index, entries in enumerate(delayed) if entries.is_cut]:
        cut = cuts[-1]
        others = [index for index, entries in enumerate(delayed) if entries.stream != delayed[cut].stream]
        if others:
            nearest = next((index for index in others if index > cut), others[-1])
            delayed.insert(cut + (nearest > cut), delayed.pop(nearest))


def _text(stored: bytes) -> bytes:
    return b"".join(full or part for full, part in _ENTRY.findall(stored))


def _start_of_last(file: BinaryIO, entries: int) -> int:
    if (position := file.seek(0, 2)) == 0:
        return 0
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        while entries > 0 and position > 0:
            position = content.rfind(b"\n", 0, position - 1) + 1
            entries -= 1
    return position


def read_tail(path: Path, limit_bytes: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - limit_bytes))
        return file.read(limit_bytes)
