"""Takes the operator's own status writes out of its watches. kopf's work on an event costs as much as a decision."""

from collections.abc import AsyncIterator
from typing import Any

import aiohttp
from pydantic_core import from_json

from stepwell.api.values import Object
from stepwell.runtime.lines import LineSplitter
from stepwell.runtime.storage.child_runs import parent_of


class Echoes:
    """A write is made against a version, so the first event that has its state is that write and nothing more."""

    def __init__(self) -> None:
        self._expected: set[tuple[str, int]] = set()

    def expect(self, run: Object, status: Object) -> None:
        # A parent follows its children by their events, so the last of those must come.
        if "state" in status and not ("finishedAt" in status and parent_of(run)):
            self._expected.add(_key(run, status))

    def forget(self, run: Object, status: Object) -> None:
        self._expected.discard(_key(run, status))

    def filter(self, watch: aiohttp.ClientResponse) -> None:
        """An echo may have been lost before this watch began, and a later change must not be taken for it."""
        self._expected.clear()
        content: Any = _Filtered(watch.content, self)
        watch.content = content

    def take(self, line: bytes) -> bool:
        if not self._expected or not line.startswith(b'{"type":"MODIFIED"'):
            return False
        try:
            run = from_json(line)["object"]
        except ValueError:
            return False
        is_echo = (key := _key(run, run.get("status") or {})) in self._expected
        self._expected.discard(key)
        return is_echo


def _key(run: Object, status: Object) -> tuple[str, int]:
    return run["metadata"]["uid"], hash(status.get("state"))


class _Filtered:
    def __init__(self, content: aiohttp.StreamReader, echoes: Echoes) -> None:
        self._content, self._echoes = content, echoes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._content, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        splitter = LineSplitter()
        async for chunk in self._content.iter_chunked(size):
            if news := [line + b"\n" for line in splitter.feed(chunk) if not self._echoes.take(line)]:
                yield b"".join(news)
        yield splitter.rest
