"""Starts and stops one run's attempts on their executors, so that they match what its stored state calls for."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import (
    Admitted,
    Fault,
    Line,
    Outcome,
    Progress,
    Queued,
    Released,
    Report,
    ReportBody,
    TakenOver,
    Update,
)
from stepwell.engine.status import AWAITING_STOP
from stepwell.runtime.concurrency.capacity import Capacity, Place
from stepwell.runtime.concurrency.stopping import LONGEST_STOP_SECONDS, Stop, Stopping, until_stopped
from stepwell.runtime.logs import log_fields
from stepwell.runtime.ports import Clock, Executor
from stepwell.runtime.runs.log_buffer import LogBuffer
from stepwell.runtime.services import Services
from stepwell.runtime.tasks import with_retries

logger = logging.getLogger("stepwell")
_BRIEF_SECONDS = 0.2
_COUNTED = "counted"
"""The claim of an attempt whose place under the cap is stored."""


def _key(attempt: Attempt) -> tuple[str, int, int]:
    return *attempt.key, attempt.deferrals


def _report(deliver: Callable[[Report], None], clock: Clock, attempt: Attempt, body: ReportBody) -> None:
    """Not a method: the log buffer holds it, and would then be in a cycle with the dispatcher."""
    deliver(Report(attempt.step.name, attempt.number, clock(), body, attempt.deferrals))


@dataclass(slots=True)
class _Work:
    attempt: Attempt
    """As it was last stored."""
    executor: Executor
    task: asyncio.Task[None] | None = None
    place: Place | None = None
    is_admitted: bool = False
    has_begun: bool = False
    progress: Progress | None = None
    """The last that was reported."""
    outcome: Outcome | None = None
    was_queued: bool = False
    """It was stored so. Another leader may have admitted it since, and then died."""
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def is_under_way(self) -> bool:
        return self.task is not None and not self.task.done()

    @property
    def may_be_running(self) -> bool:
        return self.executor.may_be_running(self.attempt, self.progress, self.outcome)

    async def until_stored(self, is_so: Callable[[Attempt], bool]) -> Attempt:
        while not is_so(self.attempt):
            self.changed.clear()
            await self.changed.wait()
        return self.attempt

    def cancel(self) -> None:
        if self.task is not None:
            self.task.cancel()

    def leave_place(self) -> None:
        if self.place is not None:
            self.place.pool.leave(self.place)
        self.place = None


class Dispatcher:
    def __init__(
        self,
        services: Services,
        capacity: Capacity,
        deliver: Callable[[Report], None],
        stopping: Stopping,
    ) -> None:
        self._services, self._capacity, self.stopping = services, capacity, stopping
        self._report = partial(_report, deliver, services.clock)
        # An entry outlasts its task, until the outcome is stored: that is what keeps it from being started again.
        self._held: dict[tuple[str, int, int], _Work] = {}
        self._accepting = True
        self._has_left_work = False
        """Jobs or child runs are the next operator's."""
        self.logs = LogBuffer(services.clock, self._report)

    @property
    def busy(self) -> int:
        """How many attempts are being carried out, and so have reports to come."""
        return sum(work.has_begun and work.is_under_way for work in self._held.values() if work.attempt.number)

    @property
    def has_work(self) -> bool:
        """Unlike `busy`, it counts an attempt that is just about to begin."""
        return any(work.is_under_way for work in self._held.values() if work.attempt.number and not work.attempt.queued)

    @property
    def may_end_run(self) -> bool:
        """A run is over only once its Jobs and child runs have stopped, so whatever waits for it waits for them."""
        if self._has_left_work or self.stopping.has_work_cut_short:
            return False
        return not any(work.may_be_running for work in self._held.values())

    def is_busy_with(self, step: str) -> bool:
        """Whether anything of the step may still run, whatever the state says."""
        attempts = [*(work.attempt for work in self._held.values()), *self.stopping.attempts]
        return self._has_left_work or any(attempt.number and attempt.step.name == step for attempt in attempts)

    def adopt(self, attempts: Iterable[Attempt]) -> None:
        """Note an earlier operator's attempts, so that they are released even if they end before being resumed."""
        for attempt in attempts:
            work = self._held.setdefault(_key(attempt), self._new_work(attempt))
            has_place = work.executor.stores_place and (attempt.job or attempt.claim)
            if has_place and work.place is None and (pool := self._capacity.pool(attempt.kind)):
                work.place = pool.occupy(attempt.run)

    def match(self, wanted: Iterable[Attempt]) -> None:
        attempts = {_key(attempt): attempt for attempt in wanted}
        for key in self._held.keys() - attempts.keys():
            self._drop(self._held.pop(key))
        for key, attempt in attempts.items():
            work = self._held.get(key)
            if work is not None and work.attempt is not attempt:
                work.was_queued |= work.attempt.queued
                work.attempt = attempt
                work.changed.set()
                self._correct_stored(work)
            if work is not None and work.task is not None:
                continue
            is_new, work = work is None, work or self._new_work(attempt)
            if self._accepting:
                self._held[key] = work
                execute = self._execute if attempt.released_until is None else self._take_over
                work.task = self._services.tasks.spawn(execute(work))
            elif is_new and not work.executor.outlives_operator:
                self._held[key] = work
                self._report(attempt, Released(self._services.clock()))
            elif is_new:
                self._has_left_work |= work.may_be_running

    def _new_work(self, attempt: Attempt) -> _Work:
        return _Work(attempt, self._services.executor(attempt))

    def _correct_stored(self, work: _Work) -> None:
        """A late write of another leader's, or a report that a suspension voided, can misstate work under way."""
        stored, shown = work.attempt, work.progress
        if work.is_admitted and stored.queued:
            self._report(stored, Admitted())
        if work.has_begun and self._accepting and stored.released_until is not None:
            self._report(stored, TakenOver())
        # Report again only if a field was erased. Otherwise two leaders would overwrite each other without end.
        if shown and any(getattr(shown, name) and not getattr(stored, name) for name in ("job", "child", "claim")):
            self._report(stored, shown)

    def hand_over(self, until: int) -> list[asyncio.Task[None]]:
        """Start nothing more, and leave Jobs to the next operator. Returns the actions, which have until `until`."""
        self._accepting = False
        self.logs.flush()
        draining = []
        for key, work in list(self._held.items()):
            attempt, task = work.attempt, work.task
            if work.executor.outlives_operator or attempt.released_until is not None:
                self._has_left_work |= work.may_be_running
                self._held.pop(key).cancel()
            elif task is not None and not work.has_begun:
                task.cancel()
                self._report(attempt, Released(self._services.clock()))
            elif task is not None and not task.done():
                draining.append(task)
                self._report(attempt, Released(until))
        return draining

    def abandon(self) -> None:
        """Another leader has the run. It takes up Jobs and children as they are, and enters actions again."""
        while self._held:
            _, work = self._held.popitem()
            work.cancel()
            work.leave_place()

    def _drop(self, work: _Work) -> None:
        work.cancel()
        if work.place is not None and not work.place.granted.is_set():
            work.leave_place()
        executor = work.executor
        has_work_left = executor.outlives_operator or work.is_under_way or work.may_be_running
        if has_work_left and not executor.is_unstarted(work.attempt):
            stop = Stop(work.attempt, work.may_be_running, executor.retry_waits_for_stop)
            self.stopping.add(self._services.tasks.spawn(self._release(work)), stop)
        else:
            work.leave_place()

    async def _take_over(self, work: _Work) -> None:
        await asyncio.sleep(((work.attempt.released_until or 0) - self._services.clock()) / 1000)
        work.task = None
        self._report(work.attempt, TakenOver())

    async def _execute(self, work: _Work) -> None:
        log_fields.set({**log_fields.get(), "step": work.attempt.step.name, "attempt": work.attempt.number})
        attempt = await self._wait_until_admitted(work)
        executor, work.has_begun = work.executor, True
        try:
            outcome = await executor.run(attempt, partial(self._show, work, attempt))
        except Exception as error:
            logger.exception("the executor failed")
            outcome = Fault("InternalError", f"{type(error).__name__}: {error}; see the operator's log", retryable=True)
        finally:
            self.logs.flush_one(attempt)
        # A Job counts until it is released: one that has failed may still have a Pod.
        if not executor.outlives_operator:
            work.leave_place()
        work.outcome = outcome
        self._report(attempt, outcome)

    async def _wait_until_admitted(self, work: _Work) -> Attempt:
        """An attempt must not overlap the stopped work that it follows: a Pod takes a while to go."""
        attempt = work.attempt
        is_queued = attempt.queued
        if stops := self.stopping.awaited_by(attempt):
            try:
                async with asyncio.timeout(_BRIEF_SECONDS):
                    await until_stopped(stops)
            except TimeoutError:
                self._report(attempt, Queued(AWAITING_STOP))
                is_queued = True
                await until_stopped(stops)
        if work.place is None and (pool := self._capacity.pool(attempt.kind)):
            place = work.place = pool.ask(attempt.run)
            if not place.granted.is_set():
                self._report(attempt, Queued(message) if (message := work.executor.cap_message) else Queued())
                is_queued = True
                await place.granted.wait()
        if is_queued or work.attempt.queued:
            await work.until_stored(lambda stored: stored.queued or work.was_queued)
            self._report(attempt, Admitted())
        work.is_admitted = True
        if work.place and work.executor.stores_place and not (attempt.job or attempt.claim):
            self._show(work, attempt, Progress(claim=_COUNTED))
            return await work.until_stored(lambda stored: stored.claim is not None)
        # What is stored as queued counts as not begun: a failing run cancels it, and no crash is held against it.
        return await work.until_stored(lambda stored: not stored.queued)

    async def _release(self, work: _Work) -> None:
        attempt = work.attempt
        try:
            if work.task is not None:
                await asyncio.wait([work.task], timeout=LONGEST_STOP_SECONDS)
            release = partial(work.executor.release, attempt)
            await with_retries(f"stop step {attempt.step.name}", release)
        finally:
            if work.task is not None and work.is_under_way:
                work.task.add_done_callback(lambda _: work.leave_place())
            else:
                work.leave_place()

    def _show(self, work: _Work, attempt: Attempt, update: Update) -> None:
        if isinstance(update, Line):
            self.logs.add(attempt, update)
            return
        if isinstance(update, Progress):
            update = work.progress = replace(update, claim=_COUNTED) if attempt.claim == _COUNTED else update
        self._report(attempt, update)
