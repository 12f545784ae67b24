"""An event loop whose time moves only when it is told to.

Timers are kept in whole milliseconds, apart from asyncio's own. Those are compared as floats with a margin of a
nanosecond, which is lost in rounding after some 100 days, and then they never fire.
"""

import asyncio
import heapq
import itertools
import math
import selectors
from collections.abc import Callable
from contextvars import Context, copy_context
from functools import partial
from typing import Any, NoReturn, TypeVar, TypeVarTuple

from stepwell.testing.errors import StuckError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_TURNS_AT_ONE_INSTANT = 200_000
_THREAD_SECONDS = 60
_ROUNDING_MILLISECONDS = 0.01


class _IdleDetector(selectors.DefaultSelector):
    """Learns that the loop has nothing to do from being asked to wait with no timeout."""

    def __init__(self, on_idle: Callable[[], None]) -> None:
        super().__init__()
        self._on_idle = on_idle
        self.turns = self.threads = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        self.turns += 1
        if self.turns > _TURNS_AT_ONE_INSTANT:
            raise StuckError("a coroutine spins and lets no time pass; have it sleep for longer than zero")
        if timeout is None and self.threads:
            if events := super().select(_THREAD_SECONDS):
                return events
            raise StuckError(f"a thread has run for {_THREAD_SECONDS}s of real time; fake the step that started it")
        if timeout is None:
            self._on_idle()
        return super().select(0)


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, refuse: Callable[[str], NoReturn]) -> None:
        """`refuse` is told what a coroutine would have done outside the process."""
        self.milliseconds = 0
        self._refuse, self._idle_detector = refuse, _IdleDetector(self._on_idle)
        self._timers: list[tuple[int, int, asyncio.TimerHandle, Callable[[], object], Context]] = []
        self._order = itertools.count()
        super().__init__(self._idle_detector)

    def settle(self) -> None:
        """Run until all that is left is waiting for a later time."""
        self._idle_detector.turns = 0
        self.run_forever()

    def next_timer(self) -> int | None:
        while self._timers and self._timers[0][2].cancelled():
            heapq.heappop(self._timers)
        return self._timers[0][0] if self._timers else None

    def fire_next_timer(self) -> None:
        self.milliseconds, _, _, callback, context = heapq.heappop(self._timers)
        self.call_soon(callback, context=context)

    def _on_idle(self) -> None:
        if self.next_timer() == self.milliseconds:
            self.fire_next_timer()
        else:
            self.stop()

    def time(self) -> float:
        return self.milliseconds / 1000

    def call_at(
        self, when: float, callback: Callable[[*Arguments], object], *args: *Arguments, context: Context | None = None
    ) -> asyncio.TimerHandle:
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        if when < math.inf:
            due = max(math.ceil(when * 1000 - _ROUNDING_MILLISECONDS), self.milliseconds)
            call: Callable[[], object] = partial(callback, *args)
            context = copy_context() if context is None else context
            heapq.heappush(self._timers, (due, next(self._order), handle, call, context))
        return handle

    def run_in_executor(self, executor: Any, func: Callable[[*Arguments], T], *args: *Arguments) -> asyncio.Future[T]:
        """Time stands still while a thread works."""

        def ended(_: object) -> None:
            self._idle_detector.threads -= 1

        future = super().run_in_executor(executor, func, *args)
        self._idle_detector.threads += 1
        future.add_done_callback(ended)
        return future

    async def getaddrinfo(self, host: bytes | str | None, *_: Any, **__: Any) -> NoReturn:
        self._refuse(f"look up {host!r}")

    async def sock_connect(self, sock: object, address: object) -> NoReturn:
        self._refuse(f"connect to {address!r}")

    async def subprocess_exec(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse("start a process")

    async def subprocess_shell(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse("start a process")
