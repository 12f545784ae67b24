"""Nested limits, so that no one run or tenant can take all of something that the operator has little of."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from weakref import WeakValueDictionary


class NestedLimits:
    def __init__(self, *limits: int) -> None:
        """One limit for each level of owner, the narrowest first."""
        self._limits = limits
        self._semaphores: WeakValueDictionary[tuple[int, str], asyncio.Semaphore] = WeakValueDictionary()

    def has_room(self, *owners: str) -> bool:
        return not any(semaphore.locked() for semaphore in self._of(owners))

    @contextlib.asynccontextmanager
    async def take(self, *owners: str) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as held:
            for semaphore in self._of(owners):
                await held.enter_async_context(semaphore)
            yield

    def _of(self, owners: tuple[str, ...]) -> list[asyncio.Semaphore]:
        keyed = zip(enumerate(owners), self._limits, strict=True)
        return [self._semaphores.setdefault(key, asyncio.Semaphore(limit)) for key, limit in keyed]
