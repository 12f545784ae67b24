"""Merges async streams into one, so that the logs of many Pods can be followed as the Pods appear."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from typing import Generic, TypeVar

from stepwell.runtime.tasks import Tasks

T = TypeVar("T")
_BUFFERED = 1000


class StreamMerger(Generic[T]):
    """It ends when all its streams have, or with the first error."""

    def __init__(self) -> None:
        self._items: asyncio.Queue[tuple[T] | Exception | None] = asyncio.Queue(_BUFFERED)
        self._tasks = Tasks()
        self._open = 0

    def add(self, stream: AsyncIterator[T]) -> None:
        self._open += 1
        self._tasks.spawn(self._drain(stream))

    async def read(self) -> AsyncGenerator[T, None]:
        try:
            while self._open:
                if (item := await self._items.get()) is None:
                    self._open -= 1
                elif isinstance(item, Exception):
                    raise item
                else:
                    yield item[0]
        finally:
            await self._tasks.cancel()

    async def _drain(self, stream: AsyncIterator[T]) -> None:
        try:
            async for item in stream:
                await self._items.put((item,))
        except Exception as error:  # noqa: BLE001 - it is raised to the reader
            await self._items.put(error)
        else:
            await self._items.put(None)
