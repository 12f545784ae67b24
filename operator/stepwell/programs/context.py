"""The `ctx` that a program is given. Every effect goes through it, so that a replay can repeat the program."""

import inspect
import logging
import uuid
from collections.abc import Awaitable, Callable, Mapping, MutableMapping
from datetime import datetime
from typing import Any, NoReturn, Unpack

from stepwell.actions.base import STEP_LOGGER, Event, Span, to_milliseconds
from stepwell.actions.loading import describe_failure
from stepwell.actions.log_text import level_name, logged_text
from stepwell.api import limits
from stepwell.api.durations import to_datetime
from stepwell.api.job import Job
from stepwell.api.names import Ref, digest
from stepwell.api.values import Json, Object
from stepwell.engine.state.facts import RunStarted, StatePublished
from stepwell.engine.state.reports import Fault, Success
from stepwell.programs.commands import CommandFactory, Options, as_duration, as_json, as_object, checked_spec, command
from stepwell.programs.execution import Continuation, Execution
from stepwell.programs.history import DEPRECATED_PATCH, PATCH
from stepwell.programs.receiving import Handler, Received, Receiver, Update


class _ProgramLogger(logging.LoggerAdapter):  # type: ignore[type-arg]
    def __init__(self, execution: Execution, fields: Mapping[str, object]) -> None:
        super().__init__(STEP_LOGGER, fields)
        self._execution = execution

    def isEnabledFor(self, level: int) -> bool:
        return self._execution.scheduler.current is not None and not self._execution.is_replaying

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        if self.isEnabledFor(level):
            self._execution.log(level_name(level), logged_text(msg, args, options.get("exc_info")))
            super().log(level, msg, *args, **options)

    def process(self, msg: Any, kwargs: MutableMapping[str, Any]) -> tuple[Any, MutableMapping[str, Any]]:
        return msg, {**kwargs, "extra": {**kwargs.get("extra", {}), **(self.extra or {})}}


class ProgramContext:
    def __init__(self, execution: Execution, run: Ref, start: RunStarted, jobs: Mapping[str, Job]) -> None:
        self.namespace, self.run, self.run_uid = run.namespace, run.name, run.uid
        self.workflow_name, self.started_by = start.workflow, start.by
        self.schedule = start.schedule and dict(start.schedule)
        """The slot of a scheduled run."""
        self.logger: logging.LoggerAdapter[logging.Logger] = _ProgramLogger(
            execution, {"namespace": run.namespace, "workflow": start.workflow, "run": run.name}
        )
        """Silent during a replay."""
        self.receiver: Receiver | None = None
        self._execution, self._commands = execution, CommandFactory(jobs)
        self._patches: dict[str, bool] = {}
        self._draws = 0

    def __deepcopy__(self, memo: object) -> "ProgramContext":
        """A validator gets a copy of the state, which may be an object that keeps its context."""
        return self

    async def action(self, action: str, given: Object | None = None, /, **options: Unpack[Options]) -> Any:
        """Call a registered action, and give its output. Like every call, it raises StepError."""
        return await self._call_executor("action", action, given, options)

    async def job(self, job: str, given: Object | None = None, /, **options: Unpack[Options]) -> Any:
        """Run one of the Jobs that the program declares."""
        return await self._call_executor("job", job, given, options)

    async def external(
        self, queue: str, given: Object | None = None, /, *, claim_timeout: Span = "30s", **options: Unpack[Options]
    ) -> Any:
        """Have an outside worker do it."""
        limit = as_duration("claim_timeout", claim_timeout)
        return await self._call_executor("external", queue, given, options, claimTimeout=limit)

    async def workflow(
        self,
        workflow: str,
        given: Object | None = None,
        /,
        *,
        version: str | None = None,
        wait: bool = True,
        **options: Unpack[Options],
    ) -> Any:
        """Start a child run. It gives the child's output or, if it does not wait, `{"run": NAME}`."""
        return await self._call_executor("workflow", workflow, given, options, version=version, wait=wait)

    async def sleep(self, duration: Span) -> None:
        await self._execution.enter("sleep")
        text = as_duration("sleep", duration, least=0)
        await self._execution.call(command("sleep", text, {}, "sleep", spec={"sleep": text}))

    async def wait_for_signal(self, name: str, *, timeout: Span | None = None) -> Any:
        """The payload of the oldest such signal. After `timeout`, it raises a StepError whose reason is Timeout."""
        await self._execution.enter("wait_for_signal")
        limit = {} if timeout is None else {"timeout": as_duration("timeout", timeout)}
        spec = checked_spec("wait_for_signal", {"signal": {"name": name}, **limit})
        return (await self._execution.call(command("signal", name, {}, spec=spec)))[1]

    async def side_effect(self, function: Callable[[], Json]) -> Any:
        """Call a quick function once, and record the JSON that it gives. A replay gets that without calling it."""
        await self._execution.enter("side_effect")

        def carry_out() -> Success | Fault:
            try:
                with self._execution.read_only("a side effect"):
                    if inspect.iscoroutine(value := function()):
                        value.close()
                        self._execution.refuse("a side effect cannot await; pass a plain function, or write an action")
                return Success(as_json("output", value, limits.STEP_OUTPUT_BYTES))
            except Exception as error:  # noqa: BLE001 - it is recorded, so that a replay fails in the same way
                return Fault("SideEffectFailed", describe_failure(error))

        return (await self._execution.call(command("side effect", "side-effect", {}), carry_out))[1]

    def now(self) -> datetime:
        """When the latest result that the program has seen was stored."""
        return to_datetime(self._execution.now)

    def random(self) -> float:
        """From 0 up to 1. It follows from the run's UID, so it is no secret."""
        return (self._draw("random") >> 75) / 2**53

    def uuid(self) -> uuid.UUID:
        return uuid.UUID(int=self._draw("uuid"), version=4)

    @property
    def history_length(self) -> int:
        """The calls since the start, or since `continue_as_new`."""
        return self._execution.last - self._execution.first

    def publish_state(self, value: Json) -> None:
        """Show `value` in `status.published`, and to the program's queries."""
        self._execution.require("publish_state")
        self._execution.published = StatePublished(value=as_json("published", value, limits.RUN_OUTPUT_BYTES))

    async def parallel(self, *branches: Awaitable[Any], limit: int | None = None) -> list[Any]:
        """Run every branch to its end, `limit` at a time. Gives each one's result or exception, in order."""
        await self._execution.enter("parallel")
        results: list[Any] = [None] * len(branches)
        unstarted = enumerate(branches)

        async def worker() -> None:
            for index, branch in unstarted:
                try:
                    results[index] = await branch
                except Exception as error:  # noqa: BLE001 - it is that branch's result
                    results[index] = error

        try:
            if not all(map(inspect.isawaitable, branches)):
                self._execution.refuse(
                    "parallel takes calls that are not yet awaited, as in parallel(*[f(x) for x in xs])"
                )
            if limit is not None and (not isinstance(limit, int) or limit < 1):
                raise ValueError(f"limit is {limit!r}; pass a whole number from 1")
            workers = min(len(branches), limit or limits.ITEMS)
            for task in [self._execution.scheduler.spawn(worker()) for _ in range(workers)]:
                await task.ended
        finally:
            for _, branch in unstarted:
                if inspect.iscoroutine(branch):
                    branch.close()
        return results

    async def receive(
        self,
        state: Any,
        *,
        signals: Mapping[str, Handler] | None = None,
        updates: Mapping[str, Handler | Update] | None = None,
        timeout: Span | None = None,
    ) -> Received:
        """Reduce messages into `state`, one at a time, until a handler returns Stop or `timeout` has passed."""
        task = await self._execution.enter("receive")
        if self.receiver is not None:
            self._execution.refuse("receive cannot be used inside another receive; return Stop from the handler first")
        if task is not self._execution.main:
            self._execution.refuse("receive cannot be used inside parallel; use wait_for_signal in a branch")
        until = None if timeout is None else self._execution.now + to_milliseconds("timeout", timeout)
        self.receiver = Receiver(self._execution, self.logger, state, signals or {}, updates or {})
        try:
            return await self.receiver.run(until)
        finally:
            self.receiver = None

    async def update_state(self, change: Callable[[Any], Any]) -> Any:
        """In a concurrent handler: replace the state by `change(state)`, atomically, and give the new one."""
        task = await self._execution.enter("update_state")
        if not task.is_concurrent or self.receiver is None:
            self._execution.refuse("update_state is for concurrent handlers; any other handler returns the next state")
        return await self.receiver.update_state(change)

    def continue_as_new(self, given: Object | None = None, /) -> NoReturn:
        """Start the program over with this input and an empty history, in the same run."""
        if self._execution.require("continue_as_new") is not self._execution.main or self.receiver is not None:
            self._execution.refuse("continue_as_new cannot be used inside parallel or receive; call it after that")
        self._execution.continuation = Continuation(as_object("input", given, limits.RUN_INPUT_BYTES))
        raise self._execution.continuation

    def patched(self, patch: str) -> bool:
        """False if this history passed here before the patch existed. The answer holds for the whole history."""
        return self._mark("patched", PATCH, patch)

    def deprecate_patch(self, patch: str) -> None:
        """Replaces `patched` once no run takes the old path. It can go once none that `patched` marked is left."""
        self._mark("deprecate_patch", DEPRECATED_PATCH, patch)

    def _mark(self, call: str, kind: str, patch: str) -> bool:
        execution = self._execution
        execution.require(call)
        marker = command(kind, patch, {}, f"patch-{patch}")
        if patch not in self._patches:
            if not execution.is_replaying:
                execution.issue(marker, Success)
            self._patches[patch] = not execution.is_replaying or execution.has_marker(patch)
        return self._patches[patch]

    def _draw(self, call: str) -> int:
        self._execution.require(call)
        self._draws += 1
        return int(digest(self.run_uid, self._execution.history_seq, self._draws)[:32], 16)

    async def _call_executor(self, kind: str, target: str, given: object, options: Options, **details: object) -> Any:
        await self._execution.enter(kind)
        event, output = await self._execution.call(self._commands.command(kind, target, given, options, **details))
        return Event(event, output) if options.get("events") else output
