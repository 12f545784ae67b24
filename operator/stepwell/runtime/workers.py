"""The attempts that this process is carrying out for one run, kept in step with what its stored state calls for."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from functools import partial

from stepwell.engine.effects import Attempt
from stepwell.engine.reports import Fault, Outcome, Released, Report, Update
from stepwell.runtime.logs import log_fields
from stepwell.runtime.services import Services
from stepwell.runtime.tasks import persistently

logger = logging.getLogger("stepwell")


class Workers:
    def __init__(self, services: Services, deliver: Callable[[Report], None]) -> None:
        self._services, self._deliver = services, deliver
        # An entry outlasts its task, until the outcome is stored: that is what keeps it from being started again.
        self._held: dict[tuple[str, int], tuple[Attempt, asyncio.Task[None] | None]] = {}
        self._accepting = True

    def adopt(self, attempts: Iterable[Attempt]) -> None:
        """Note an earlier operator's attempts, so that they are released even if they end before being resumed."""
        for attempt in attempts:
            self._held.setdefault(attempt.key, (attempt, None))

    def match(self, wanted: Iterable[Attempt]) -> None:
        attempts = {attempt.key: attempt for attempt in wanted}
        for key in self._held.keys() - attempts.keys():
            attempt, task = self._held.pop(key)
            if task is not None:
                task.cancel()
            if self._services.executor(attempt).outlives_operator:
                self._services.tasks.spawn(self._release(attempt, task))
        for key, attempt in attempts.items():
            if key in self._held and self._held[key][1] is not None:
                continue
            task = self._services.tasks.spawn(self._carry_out(attempt)) if self._accepting else None
            if key not in self._held and task is None:
                self._hand_back(attempt)
            self._held[key] = attempt, task

    def stop_accepting(self) -> list[asyncio.Task[None]]:
        """Returns the tasks whose work would be lost if the process ended now."""
        self._accepting = False
        executor = self._services.executor
        return [task for attempt, task in self._held.values() if task and not executor(attempt).outlives_operator]

    def interrupt(self) -> None:
        for attempt, task in self._held.values():
            if task is None or task.cancel():
                self._hand_back(attempt)

    def _hand_back(self, attempt: Attempt) -> None:
        if not self._services.executor(attempt).outlives_operator:
            self._report(attempt, Released())

    async def _carry_out(self, attempt: Attempt) -> None:
        log_fields.set({**log_fields.get(), "step": attempt.step.name, "attempt": attempt.number})
        try:
            outcome = await self._services.executor(attempt).run(attempt, partial(self._report, attempt))
        except Exception as error:
            logger.exception("the executor failed")
            outcome = Fault("InternalError", f"{type(error).__name__}: {error}; see the operator's log", retryable=True)
        self._report(attempt, outcome)

    async def _release(self, attempt: Attempt, task: asyncio.Task[None] | None) -> None:
        if task is not None:
            await asyncio.wait([task])
        await persistently(f"stop step {attempt.step.name}", partial(self._services.executor(attempt).release, attempt))

    def _report(self, attempt: Attempt, news: Outcome | Update | Released) -> None:
        self._deliver(Report(attempt.step.name, attempt.number, self._services.clock(), news))
