"""Drives the virtual loop from a synchronous test, and raises in the test the errors that happen inside the loop."""

import asyncio
from collections.abc import Callable, Coroutine
from datetime import datetime
from typing import Any, NoReturn, TypeAlias

from stepwell.actions.base import InvalidActionError, Span, to_milliseconds
from stepwell.api.durations import parse_time
from stepwell.engine.plan.step_path import parse_step
from stepwell.local.errors import SetupError
from stepwell.runtime.logs import log_fields
from stepwell.testing.errors import NotFakedError, StuckError
from stepwell.testing.loop import VirtualLoop

Work: TypeAlias = Callable[[], Coroutine[Any, Any, object]]


def duration(subject: str, span: Span) -> int:
    try:
        return to_milliseconds(subject, span, least=0)
    except InvalidActionError as error:
        raise SetupError(str(error)) from None


def instant(subject: str, time: datetime | str) -> int:
    try:
        return parse_time(time if isinstance(time, str) else time.isoformat())
    except (TypeError, ValueError, AttributeError):
        raise SetupError(
            f"{subject} is {time!r}, which is not a time with a zone; write it like '2030-01-31T08:00:00Z'"
        ) from None


class Timeline:
    def __init__(self, start: int, max_wakeups: int) -> None:
        self._start, self._max_wakeups = start, max_wakeups
        self._loop = VirtualLoop(self.refuse)
        self._failure: BaseException | None = None
        self._tasks: set[asyncio.Task[object]] = set()

    def now(self) -> int:
        return self._start + self._loop.milliseconds

    def fail(self, error: BaseException) -> NoReturn:
        """Raise the error, and keep it for the test, since the runtime may handle it as a step's failure."""
        self._failure = self._failure or error
        raise error

    def refuse(self, operation: str, remedy: str = "") -> NoReturn:
        step = log_fields.get().get("step")
        declared = step and parse_step(str(step)).stem
        self.fail(NotFakedError(f"step {step!r} would {operation}; pass fakes={{{declared!r}: ...}}{remedy}"))

    def do(self, work: Work, at: int | None = None) -> None:
        """Run the work now, with everything that follows from it at this instant, or schedule it for `at`."""
        if self._loop.is_closed():
            raise SetupError("the Simulation has ended; drive its runs inside its `with` block")
        if at is None or at <= self.now():
            self._spawn(work)
            self._settle()
        else:
            self._loop.call_at((at - self._start) / 1000, self._spawn, work)

    def run_until(self, condition: Callable[[], bool], end: int, describe: Callable[[], str]) -> None:
        """Stops early once the condition holds, or no timer is due by `end`."""
        self.do(lambda: asyncio.sleep(0))
        wakeups = 0
        while not condition() and (due := self._loop.next_timer()) is not None and self._start + due <= end:
            if (wakeups := wakeups + 1) > self._max_wakeups:
                raise StuckError(
                    f"{self._max_wakeups:,} timers have fired, and {describe()}; "
                    "let that step end, or raise max_wakeups= if it needs more"
                )
            self._loop.fire_next_timer()
            self._settle()

    @property
    def has_timers(self) -> bool:
        return self._loop.next_timer() is not None

    def advance(self, span: int, describe: Callable[[], str]) -> None:
        end = self.now() + span
        self.run_until(lambda: False, end, describe)
        self._loop.milliseconds = end - self._start

    def close(self, last_work: Work) -> None:
        try:
            self._spawn(last_work)
            self._loop.settle()
            for task in asyncio.all_tasks(self._loop):
                task.cancel()
            self._loop.settle()
            self._spawn(self._loop.shutdown_asyncgens)
            self._loop.settle()
        finally:
            self._loop.close()

    def _settle(self) -> None:
        self._loop.settle()
        if self._failure:
            raise self._failure

    def _spawn(self, work: Work) -> None:
        self._tasks.add(task := self._loop.create_task(work()))
        task.add_done_callback(self._reap)

    def _reap(self, task: asyncio.Task[object]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            self._failure = self._failure or task.exception()
