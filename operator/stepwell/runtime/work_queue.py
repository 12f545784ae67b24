"""The keyed work queue behind every reconciler, after client-go's: deduplication, retries with backoff, and timers."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from stepwell.runtime.store import ConflictError, NotFoundError, StoreError
from stepwell.runtime.tasks import Tasks, backoff_seconds, log_retry

K = TypeVar("K", bound=Hashable)
_ROUTINE_CONFLICTS = 7


class WorkQueue(Generic[K]):
    """Calls `process` for each key that is added, never twice at once for one key. An idle key holds no task.

    A key that is added while it is processed is processed again, and so is one whose processing raises.
    """

    def __init__(
        self,
        tasks: Tasks,
        process: Callable[[K], Awaitable[None]],
        on_error: Callable[[K, Exception, int], None],
        on_idle: Callable[[K], None] | None = None,
    ) -> None:
        """`on_error` is given the number of failures in a row. It is told of conflicts only if they last."""
        self._tasks, self._process, self._on_error, self._on_idle = tasks, process, on_error, on_idle
        self._dirty: set[K] = set()
        self._active: dict[K, asyncio.Task[None]] = {}
        self._timers: dict[K, asyncio.TimerHandle] = {}
        self._is_open = True

    def add(self, key: K) -> None:
        if self._is_open:
            self._dirty.add(key)
            if key not in self._active:
                self._active[key] = self._tasks.spawn(self._work(key))

    def add_after(self, key: K, seconds: float) -> None:
        """Replaces the key's earlier timer."""
        self.cancel_timer(key)
        if self._is_open:
            self._timers[key] = asyncio.get_running_loop().call_later(max(seconds, 0), self._on_timer, key)

    def cancel_timer(self, key: K) -> None:
        if timer := self._timers.pop(key, None):
            timer.cancel()

    def has_timer(self, key: K) -> bool:
        return key in self._timers

    def is_dirty(self, key: K) -> bool:
        """Whether it has been added since its processing last began."""
        return key in self._dirty

    def mark_clean(self, key: K) -> None:
        """For a `process` that waits before it reads its input, and so covers what was added meanwhile."""
        self._dirty.discard(key)

    def task_of(self, key: K) -> asyncio.Task[None] | None:
        return self._active.get(key)

    def remove(self, key: K) -> None:
        """Drop the key, and cancel its processing unless that is the caller."""
        self.cancel_timer(key)
        self._dirty.discard(key)
        if (task := self._active.pop(key, None)) and task is not asyncio.current_task():
            task.cancel()

    def close(self) -> None:
        """Remove every key, and take no more."""
        self._is_open = False
        for key in [*self._active, *self._timers]:
            self.remove(key)

    def _on_timer(self, key: K) -> None:
        del self._timers[key]
        self.add(key)

    async def _work(self, key: K) -> None:
        failures = 0
        while key in self._dirty and self._is_current(key):
            self._dirty.remove(key)
            try:
                await self._process(key)
                failures = 0
            except Exception as error:  # noqa: BLE001 - one bad key must not stop for good, nor harm the others
                if not self._is_current(key):
                    return
                self.add(key)
                failures += 1
                is_conflict = isinstance(error, ConflictError | NotFoundError)
                if not is_conflict or failures > _ROUTINE_CONFLICTS:
                    self._on_error(key, error, failures)
                backoff = 0 if is_conflict and failures == 1 else backoff_seconds(failures - is_conflict)
                await asyncio.sleep(max(backoff, error.retry_after) if isinstance(error, StoreError) else backoff)
        if self._is_current(key):
            del self._active[key]
            if self._on_idle:
                self._on_idle(key)

    def _is_current(self, key: K) -> bool:
        """False once the key has been removed, even if it has been added again."""
        return self._active.get(key) is asyncio.current_task()


def logging_retries(what: Callable[[K], str]) -> Callable[[K, Exception, int], None]:
    """An `on_error` that only logs. `what` names the work, as in "delete run shop/order-1"."""
    return lambda key, error, _failures: log_retry(what(key), error)
