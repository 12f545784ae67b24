"""The attempts that this process is carrying out for one run, kept in step with what its stored state calls for."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from stepwell.engine.effects import Attempt
from stepwell.engine.reports import Admitted, Fault, Outcome, Queued, Released, Report, TakenOver, Update
from stepwell.runtime.logs import log_fields
from stepwell.runtime.services import Services
from stepwell.runtime.tasks import persistently

logger = logging.getLogger("stepwell")
_BRIEF_SECONDS = 0.2
_LONGEST_WAIT_SECONDS = 300


def _key(attempt: Attempt) -> tuple[str, int, int]:
    return *attempt.key, attempt.deferrals


class Workers:
    def __init__(self, services: Services, deliver: Callable[[Report], None]) -> None:
        self._services, self._deliver = services, deliver
        # An entry outlasts its task, until the outcome is stored: that is what keeps it from being started again.
        self._held: dict[tuple[str, int, int], tuple[Attempt, asyncio.Task[None] | None]] = {}
        self._releases: set[asyncio.Task[None]] = set()
        self._accepting = True

    def adopt(self, attempts: Iterable[Attempt]) -> None:
        """Note an earlier operator's attempts, so that they are released even if they end before being resumed."""
        for attempt in attempts:
            self._held.setdefault(_key(attempt), (attempt, None))

    def match(self, wanted: Iterable[Attempt]) -> None:
        attempts = {_key(attempt): attempt for attempt in wanted}
        for key in self._held.keys() - attempts.keys():
            attempt, task = self._held.pop(key)
            if task is not None:
                task.cancel()
            if self._services.executor(attempt).outlives_operator or (task is not None and not task.done()):
                self._releases.add(release := self._services.tasks.spawn(self._release(attempt, task)))
                release.add_done_callback(self._releases.discard)
        for key, attempt in attempts.items():
            if key in self._held and self._held[key][1] is not None:
                continue
            if self._accepting:
                work = self._carry_out(attempt) if attempt.released_until is None else self._take_over(attempt)
                self._held[key] = attempt, self._services.tasks.spawn(work)
            elif key not in self._held and not self._services.executor(attempt).outlives_operator:
                self._held[key] = attempt, None
                self._report(attempt, Released(self._services.clock()))

    def hand_over(self, until: int) -> list[asyncio.Task[None]]:
        """Start nothing more, and leave Jobs to the next operator. Returns the actions, which have until `until`."""
        self._accepting = False
        draining = []
        for key, (attempt, task) in list(self._held.items()):
            if self._services.executor(attempt).outlives_operator or attempt.released_until is not None:
                del self._held[key]
                if task is not None:
                    task.cancel()
            elif task is not None and not task.done():
                draining.append(task)
                self._report(attempt, Released(until))
        return draining

    async def _take_over(self, attempt: Attempt) -> None:
        await asyncio.sleep(((attempt.released_until or 0) - self._services.clock()) / 1000)
        self._held[_key(attempt)] = attempt, None
        self._report(attempt, TakenOver())

    async def _carry_out(self, attempt: Attempt) -> None:
        log_fields.set({**log_fields.get(), "step": attempt.step.name, "attempt": attempt.number})
        attempt = await self._await_turn(attempt)
        try:
            outcome = await self._services.executor(attempt).run(attempt, partial(self._report, attempt))
        except Exception as error:
            logger.exception("the executor failed")
            outcome = Fault("InternalError", f"{type(error).__name__}: {error}; see the operator's log", retryable=True)
        self._report(attempt, outcome)

    async def _await_turn(self, attempt: Attempt) -> Attempt:
        """Undoing must not overlap the work that was stopped: a Pod takes a while to go."""
        began, is_queued = self._services.clock(), attempt.queued
        if attempt.is_cleanup and self._releases and (await asyncio.wait(self._releases, timeout=_BRIEF_SECONDS))[1]:
            self._report(attempt, Queued("waiting for the steps that were stopped to end"))
            is_queued = True
            await asyncio.wait(self._releases, timeout=_LONGEST_WAIT_SECONDS)
        if not is_queued:
            return attempt
        self._report(attempt, Admitted())
        return replace(
            attempt, queued=False, deadline=attempt.deadline and attempt.deadline + self._services.clock() - began
        )

    async def _release(self, attempt: Attempt, task: asyncio.Task[None] | None) -> None:
        if task is not None:
            await asyncio.wait([task])
        await persistently(f"stop step {attempt.step.name}", partial(self._services.executor(attempt).release, attempt))

    def _report(self, attempt: Attempt, news: Outcome | Update | Released | TakenOver) -> None:
        self._deliver(Report(attempt.step.name, attempt.number, self._services.clock(), news, attempt.deferrals))
