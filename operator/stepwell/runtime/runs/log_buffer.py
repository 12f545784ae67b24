"""Holds what a run's actions log until a write is due anyway, or else for two seconds."""

import asyncio
from collections.abc import Callable

from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.log_tail import NO_LINES, Tail, log_line
from stepwell.engine.state.reports import Line, Logged
from stepwell.runtime.ports import Clock

FLUSH_SECONDS = 2


class LogBuffer:
    def __init__(self, clock: Clock, report: Callable[[Attempt, Logged], None]) -> None:
        self._clock, self._report = clock, report
        self._held: dict[tuple[str, int], tuple[Attempt, Tail]] = {}
        self._timer: asyncio.TimerHandle | None = None

    def add(self, attempt: Attempt, line: Line) -> None:
        _, tail = self._held.get(attempt.key, (attempt, NO_LINES))
        stamped = log_line(self._clock(), line.level, line.text, attempt.number)
        self._held[attempt.key] = attempt, tail.extended([stamped])
        self._timer = self._timer or asyncio.get_running_loop().call_later(FLUSH_SECONDS, self.flush)

    def flush(self, due_by: int | None = None) -> None:
        """With `due_by`, only the lines of the attempts whose time is up by then."""
        for attempt, _ in list(self._held.values()):
            if due_by is None or (attempt.deadline is not None and attempt.deadline <= due_by):
                self.flush_one(attempt)

    def flush_one(self, attempt: Attempt) -> None:
        if held := self._held.pop(attempt.key, None):
            self._report(attempt, Logged(held[1].lines, held[1].dropped))
        if self._timer and not self._held:
            self._timer.cancel()
            self._timer = None
