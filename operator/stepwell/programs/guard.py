"""Stops a program that uses asyncio, or that runs too long without awaiting a call."""

import asyncio
import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from stepwell.programs.scheduler import REAL_IO, MisuseError, Scheduler

LONGEST_SECONDS = 10
_TICK_SECONDS = 0.5


class _BusyError(MisuseError):
    def __init__(self) -> None:
        super().__init__(f"the program ran for {LONGEST_SECONDS}s without awaiting a call; move that work to an action")


class _NoLoop:
    """Stands in for the running loop, so that any use of asyncio gives the same error wherever the program runs."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def __getattr__(self, name: str) -> NoReturn:
        if self._scheduler.current is None:
            raise AttributeError(name)
        self._scheduler.interrupt(MisuseError(REAL_IO))


class _Watchdog:
    """It counts ticks and not wall time, so that a program is not blamed for a pause of the whole process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ticks: dict[int, int] = {}
        self._thread: threading.Thread | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            self._ticks[thread] = 0
            if self._thread is None:
                self._thread = threading.Thread(target=self._watch, name="program-watchdog", daemon=True)
                self._thread.start()
        try:
            yield
        finally:
            with self._lock:
                if self._ticks.pop(thread, None) is None:
                    _drop_pending_error(thread)

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with self._lock:
                for thread in list(self._ticks):
                    self._ticks[thread] += 1
                    if self._ticks[thread] * _TICK_SECONDS > LONGEST_SECONDS:
                        del self._ticks[thread]
                        _raise_in(thread, _BusyError)


def _raise_in(thread: int, error: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _drop_pending_error(own_thread: int) -> None:
    """By raising it now. Cancelling it with NULL makes Python 3.11 hang later, under a profiler or coverage."""
    with suppress(_BusyError):
        _raise_in(own_thread, _BusyError)
        while True:
            pass


_WATCHDOG = _Watchdog()


@contextmanager
def guarded(scheduler: Scheduler) -> Iterator[None]:
    loop: Any = _NoLoop(scheduler)
    real = asyncio._get_running_loop()
    asyncio._set_running_loop(loop)
    try:
        # Only tests decide on the main thread, where a debugger may stop a program for as long as it likes.
        if threading.current_thread() is threading.main_thread():
            yield
        else:
            with _WATCHDOG.watching():
                yield
    finally:
        asyncio._set_running_loop(real)
