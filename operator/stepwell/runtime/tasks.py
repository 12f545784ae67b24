"""Helpers for asyncio: background tasks that are cancelled together, bounded waits, and retries of store calls."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from stepwell.runtime.store import StoreError

T = TypeVar("T")
logger = logging.getLogger("stepwell")
_UNWIND_SECONDS = 2


def backoff_seconds(failures: int, longest: float = 30) -> float:
    """Seconds to wait before trying again."""
    return min(0.05 * (1 << min(failures, 20)), longest)


def log_retry(what: str, error: Exception) -> None:
    """A store that fails needs no traceback. Any other error is a bug."""
    logger.warning(
        "cannot %s, and will try again: %s", what, error, exc_info=None if isinstance(error, StoreError) else error
    )


async def with_retries(what: str, work: Callable[[], Awaitable[T]]) -> T:
    """Do `work`, trying again for as long as the store fails."""
    failures = 0
    while True:
        try:
            return await work()
        except StoreError as error:
            failures += 1
            log_retry(what, error)
            await asyncio.sleep(max(backoff_seconds(failures), error.retry_after))


async def until_set(event: asyncio.Event, seconds: float | None) -> bool:
    """Wait for the event, but for no longer than `seconds`. False if the time ran out."""
    try:
        async with asyncio.timeout(seconds):
            return await event.wait()
    except TimeoutError:
        return False


class Tasks:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()
        self._interrupted: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._reap)
        return task

    def interrupt(self) -> None:
        """Each is cancelled once, so that its cleanup is not cancelled too."""
        for task in self._running - self._interrupted:
            task.cancel()
        self._interrupted = set(self._running)

    async def cancel(self) -> None:
        self.interrupt()
        if self._running:
            await asyncio.wait(self._running, timeout=_UNWIND_SECONDS)

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        # Reading a cancelled task's exception frees its frames, which refer back to it and may hold a whole run.
        with contextlib.suppress(asyncio.CancelledError):
            if error := task.exception():
                logger.error("a background task failed", exc_info=error)
