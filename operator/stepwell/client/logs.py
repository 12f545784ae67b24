"""The client's method that reads logs: an action's or a program's from the run, and a Job's from its Pod."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from typing import NamedTuple

from stepwell.api.durations import format_time
from stepwell.api.run import StepPhase
from stepwell.api.values import Object, present
from stepwell.client.errors import ClientError, ForbiddenError, NotFoundError
from stepwell.client.merging import StreamMerger
from stepwell.client.pod_logs import Pod, PodLogs
from stepwell.client.reading import ReadMethods, require_step
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.log_tail import PROGRAM
from stepwell.engine.state.step import CACHED, REPLAYED
from stepwell.runtime.executors.containers import job_name
from stepwell.views.record import RunRecord

NOTICE = "notice"
"""The level of a line in which Stepwell says why a log is missing, or not whole."""
PROGRAM_STEP = "program"
_PODS_AT_ONCE = 32


class LogMethods(ReadMethods):
    async def logs(
        self, run: str, step: str | None = None, *, follow: bool = False, tail: int | None = None
    ) -> AsyncIterator[Object]:
        """Lines as {step, attempt?, at?, level?, text}, a step at a time. A `forEach` step stands for its items.

        `tail` keeps the last lines of each action and of each Pod. `follow` goes on until the step, or else the run,
        has ended. A program's own lines have the step `program`.
        """
        if tail is not None and tail < 0:
            raise ClientError(f"tail is {tail}; give 0 or more lines, or leave it out for all")
        record = await self.record(run)
        follow = follow and not record.archived and record.state.end is None
        if not (follow and _may_appear(record, step)):
            _require(record, step)
        reader = _LogReader(PodLogs(self.cluster, record.ref), record, step, tail)
        if not follow:
            async for line in reader.read():
                yield line
            return
        async with contextlib.aclosing(reader.follow(self.follow(record.ref.name))) as lines:
            async for line in lines:
                yield line
        _require(reader.record, step)


def _may_appear(record: RunRecord, step: str | None) -> bool:
    """Whether the step may be added later. A program's calls, items and nodes are in no plan."""
    return record.plan is None or bool(record.plan.spec.program) or any(mark in (step or "") for mark in "[/")


def _require(record: RunRecord, step: str | None) -> None:
    if step is not None and not (step == PROGRAM_STEP and record.state.start and record.state.start.program):
        require_step(record, step)


def _notice(step: str, text: str, attempt: int | None = None) -> Object:
    return present({"step": step, "attempt": attempt, "level": NOTICE, "text": text})


class _JobAttempt(NamedTuple):
    step: str
    number: int


class _LogReader:
    """Gives each line once, however many versions of the run it is shown."""

    def __init__(self, pods: PodLogs, record: RunRecord, step: str | None, tail: int | None) -> None:
        self.record = record
        self._pods, self._step, self._tail = pods, step, tail
        self._seq = 0
        self._lines_seen: dict[str, int] = {}
        self._attempts_seen: dict[tuple[str, int | None], int] = {}
        self._is_forbidden = False
        self._pod_limit = asyncio.Semaphore(_PODS_AT_ONCE)

    async def read(self) -> AsyncIterator[Object]:
        pods: dict[str, Pod] | None = {} if self.record.archived else None
        for item in self._unseen(self._tail):
            if not isinstance(item, _JobAttempt):
                yield item
            elif not self._is_forbidden:
                try:
                    pods = await self._pods.by_job() if pods is None else pods
                    async for line in self._of_pod(item, pods.get(self._job(item)), False, self._tail):
                        yield line
                except ForbiddenError:
                    yield self._forbidden(item)
        for line in self._log_location():
            yield line

    async def follow(self, records: AsyncIterator[RunRecord]) -> AsyncGenerator[Object, None]:
        merger = StreamMerger[Object]()
        merger.add(self._follow_run(records, merger))
        async with contextlib.aclosing(merger.read()) as lines:
            async for line in lines:
                yield line
        for line in self._log_location():
            yield line

    async def _follow_run(
        self, records: AsyncIterator[RunRecord], merger: StreamMerger[Object]
    ) -> AsyncIterator[Object]:
        tail = self._tail
        async for record in records:
            self.record = record
            for item in self._unseen(tail):
                if isinstance(item, _JobAttempt):
                    merger.add(self._follow_pod(item, tail))
                else:
                    yield item
            tail = None
            if self._step and record.state.step(self._step).has_ended:
                return

    def _unseen(self, tail: int | None) -> Iterator[Object | _JobAttempt]:
        state, since = self.record.state, self._seq
        self._seq = state.seq
        if (state.logs_since or 0) > since:
            self._lines_seen = {PROGRAM: self._lines_seen.get(PROGRAM, 0)}
        names = {name for name, _ in state.steps.changed_after(since)}
        names |= {name for name, log in state.logs.items() if log.seq > since}
        for name in sorted(filter(self._is_wanted, names), key=self._order):
            yield from self._kept_lines(name, tail)
            yield from self._new_attempts(name)
        if (filled := state.logs_filled) and filled.seq > since:
            text = f"the run's logs reached their limit at {format_time(filled.at)}, so some lines were not kept"
            yield _notice(self._step or "", text)

    def _is_wanted(self, name: str) -> bool:
        return self._step in (None, name or PROGRAM_STEP, parse_step(name).base)

    def _order(self, name: str) -> tuple[int, str, int]:
        declared, index = parse_step(name)
        step = self.record.state.step(declared)
        return step.started_at or self.record.state.step(name).started_at or 0, declared, index or 0

    def _kept_lines(self, name: str, tail: int | None) -> Iterator[Object]:
        if (log := self.record.state.logs.get(name)) is None:
            return
        total = log.dropped + len(log.lines)
        first = max(self._lines_seen.get(name, 0), 0 if tail is None else total - tail)
        self._lines_seen[name], step = total, name or PROGRAM_STEP
        if first < log.dropped:
            yield _notice(
                step, f"{log.dropped - first:,} earlier lines were dropped; a run keeps the last 8 KiB of each step"
            )
        for line in log.lines[max(first - log.dropped, 0) :]:
            yield present(
                {
                    "step": step,
                    "attempt": line.attempt,
                    "at": format_time(line.at),
                    "level": line.level,
                    "text": line.text,
                }
            )

    def _new_attempts(self, name: str) -> Iterator[_JobAttempt]:
        step = self.record.state.step(name)
        # A program that has continued as new may use a name again.
        key = name, step.call.number if step.call else None
        if step.attempts <= self._attempts_seen.get(key, 0) or step.reason == REPLAYED:
            return
        if step.job or ((plan := self.record.planned(name)) and plan.spec.job):
            # A queued attempt has no Pod yet.
            latest = step.attempts - (step.phase is StepPhase.RUNNING and step.job is None and step.queued)
            yield from (_JobAttempt(name, number + 1) for number in range(self._attempts_seen.get(key, 0), latest))
            self._attempts_seen[key] = latest

    def _job(self, attempt: _JobAttempt) -> str:
        return job_name(self.record.ref, *attempt)

    def _is_open(self, attempt: _JobAttempt) -> bool:
        step = self.record.state.step(attempt.step)
        return (step.phase, step.attempts) == (StepPhase.RUNNING, attempt.number)

    async def _follow_pod(self, attempt: _JobAttempt, tail: int | None) -> AsyncIterator[Object]:
        try:
            async with self._pod_limit:
                if self._is_forbidden:
                    return
                pod = await self._pods.wait_for_start(self._job(attempt), lambda: self._is_open(attempt))
                async for line in self._of_pod(attempt, pod, True, tail):
                    yield line
        except ForbiddenError:
            if not self._is_forbidden:
                yield self._forbidden(attempt)

    async def _of_pod(
        self, attempt: _JobAttempt, pod: Pod | None, follow: bool, tail: int | None
    ) -> AsyncIterator[Object]:
        why = None
        if pod is None:
            why = "its Pod has yet to be created" if self._is_open(attempt) else self._gone(attempt)
        elif pod.container is None:
            why = f"Pod {pod.name} has not started its container ({pod.waiting})"
        else:
            try:
                async for text in self._pods.lines(pod, follow=follow, tail=tail):
                    yield {"step": attempt.step, "attempt": attempt.number, "text": text}
            except ForbiddenError:
                raise
            except NotFoundError:
                why = self._gone(attempt)
            except ClientError as error:
                why = f"the log of Pod {pod.name} cannot be read to its end: {error}"
        if why:
            yield _notice(attempt.step, why, attempt.number)

    def _gone(self, attempt: _JobAttempt) -> str:
        step = self.record.state.step(attempt.step)
        if step.attempts == attempt.number and step.job is None:
            return "it ended before its Job was created"
        cause = "with its run" if self.record.archived else "as when its attempt is stopped or its node is lost"
        return f"its Pod is gone, and its log too: it was deleted, {cause}"

    def _forbidden(self, attempt: _JobAttempt) -> Object:
        """The other steps' lines are still worth having, unless only this one was asked for."""
        self._is_forbidden = True
        text = (
            "you may not read the logs of Job steps; ask for `list` on `pods` and `get` on `pods/log` "
            f"in namespace {self.record.ref.namespace!r}"
        )
        if self._step is not None:
            raise ForbiddenError(text) from None
        return _notice(attempt.step, text)

    def _log_location(self) -> Iterator[Object]:
        """Says where the log is, if the requested step did its work elsewhere."""
        if (name := self._step) is None:
            return
        state, plan = self.record.state, self.record.planned(name)
        step = state.step(name)
        if step.reason == REPLAYED and state.started.replay:
            yield _notice(name, f"it did not run again; see the logs of run {state.started.replay.run}")
        elif step.reason == CACHED:
            yield _notice(name, "it did not run: its result came from the cache")
        elif step.last_child:
            yield _notice(name, f"see the logs of its child run {step.last_child}")
        elif plan and plan.spec.external:
            yield _notice(name, "an outside worker carries it out; see that worker's own log")
