"""Runs a program's function once: it replays the stored history, and then goes on to make new calls."""

import json
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

from stepwell.actions.loading import describe_failure
from stepwell.api import limits
from stepwell.api.run import StepPhase
from stepwell.api.values import Json, Object
from stepwell.engine.state.facts import Failure, StatePublished, UpdateAnswered
from stepwell.engine.state.log_tail import NO_LINES, Tail, log_line
from stepwell.engine.state.reports import Fault, Success
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState
from stepwell.programs.commands import Command, StepError, as_json
from stepwell.programs.guard import guarded
from stepwell.programs.history import History, MismatchError
from stepwell.programs.scheduler import Interruption, MisuseError, Promise, Scheduler, Task

T = TypeVar("T")


class Continuation(Interruption):
    def __init__(self, given: Object) -> None:
        self.input = given


class _RefusedOutputError(Exception):
    """The program did all its work, and what it returned cannot be stored."""


@dataclass(frozen=True)
class Return:
    output: Object | None


@dataclass(frozen=True)
class Crash:
    reason: str
    message: str
    step: str | None = None


@dataclass
class Emitted:
    """What the program has asked for since it was last run."""

    commands: list[Command] = field(default_factory=list)
    answers: list[UpdateAnswered] = field(default_factory=list)
    log: Tail = NO_LINES


def json_copy(value: Json) -> Json:
    """With sorted keys, since Postgres keeps no order."""
    return json.loads(json.dumps(value, sort_keys=True))


class Execution:
    def __init__(self, state: RunState) -> None:
        self.scheduler, self.emitted = Scheduler(), Emitted()
        self.history = History(state)
        self.first = self.last = state.continued.calls if state.continued else 0
        """`first` counts the calls before this history, and `last` is the number of the latest call."""
        self.now = (state.continued or state.started).at
        self.history_seq = state.continued.seq if state.continued else 0
        """Tells this history from the run's others, even from one that made no call. It seeds `ctx.random`."""
        self.reacts_to = (state.continued or state.started).seq
        """The `seq` of the latest result that the program was given, or of its start."""
        self.is_replaying = False
        self.published: StatePublished | None = None
        """The latest published state, until it is stored."""
        self.main: Task | None = None
        self.ending: Return | Crash | Continuation | None = None
        self.continuation: Continuation | None = None
        """It takes effect once the function's `finally` blocks have run."""
        self.compensations: dict[str, Callable[[Any], Command]] = {}
        """How to undo each call, by step name, until that is stored."""
        self._cause = 0
        self._waiting: dict[str, Promise] = {}
        self._read_only_caller: str | None = None

    def start(self, main: Callable[[], Awaitable[object]]) -> None:
        async def run() -> Object | None:
            output = await main()
            if self.continuation:
                raise self.continuation
            wrapped = output if output is None or isinstance(output, dict) else {"result": output}
            try:
                result: Object | None = as_json("output", wrapped, limits.RUN_OUTPUT_BYTES)
            except ValueError as error:
                raise _RefusedOutputError(error) from None
            return result

        self.main = self.scheduler.spawn(run())
        self._run()

    def feed(self, name: str, step: StepState) -> None:
        """Tell the program how a call ended."""
        assert step.call is not None
        if (promise := self._waiting.pop(name, None)) is None:
            self.history.check_exhausted("waits for something else")
            raise MismatchError(f"the code never makes the call {name}")
        self._cause, self.now = step.call.number, max(self.now, step.finished_at or 0)
        self.reacts_to = step.ended_seq or self.reacts_to
        self.scheduler.resolve(promise, step)
        self._run()

    def log(self, level: str, text: str) -> None:
        """A query or a validator leaves no trace in the run."""
        if not self._read_only_caller:
            self.emitted.log = self.emitted.log.extended([log_line(self.now, level, text)])

    async def enter(self, call: str) -> Task:
        """`require`, for a call that is awaited."""
        await self.scheduler.block_if_ignoring_interrupts()
        return self.require(call)

    def require(self, call: str) -> Task:
        """The task that is making this use of the context."""
        if self._read_only_caller:
            self.refuse(f"{self._read_only_caller} cannot use ctx.{call}; do that in the program itself")
        if self.scheduler.current is None:
            # The program was unloaded, and Python is running a `finally` block. The next replay runs that block.
            raise GeneratorExit
        return self.scheduler.current

    def refuse(self, message: str) -> NoReturn:
        self.scheduler.interrupt(MisuseError(message))

    @contextmanager
    def read_only(self, who: str) -> Iterator[None]:
        """Forbid calls, for code that a replay does not run again, such as a validator or a side effect."""
        self._read_only_caller = who
        try:
            yield
        finally:
            self._read_only_caller = None

    def run_read_only(self, who: str, work: Callable[[], T]) -> T:
        """Run read-only code between two results. It raises what `work` does, and MisuseError."""
        own, self.scheduler = self.scheduler, Scheduler()

        async def run() -> T:
            with self.read_only(who):
                return work()

        try:
            task = self.scheduler.spawn(run())
            with guarded(self.scheduler):
                self.scheduler.run()
        finally:
            self.scheduler = own
        if task.error:
            raise task.error
        result: T = task.ended.value
        return result

    def issue(self, made: Command, carry_out: Callable[[], Success | Fault] | None = None) -> str:
        """Match the call against the history, or else emit it. Returns the name of its step."""
        if self.is_replaying:
            try:
                name, call = self.history.match(made, self._cause)
            except MismatchError as mismatch:
                self.scheduler.interrupt(mismatch)
            self.last = call.number
        else:
            if self.last - self.first >= limits.CALLS:
                self.refuse(f"the history is at its limit of {limits.CALLS:,} calls; use ctx.continue_as_new")
            result = carry_out() if carry_out else None
            self.last += 1
            made = replace(made, call=made.call.model_copy(update={"number": self.last, "cause": self._cause}))
            self.emitted.commands.append(replace(made, result=result))
            name = made.name
        if made.compensation:
            self.compensations[name] = made.compensation
        return name

    async def call(self, made: Command, carry_out: Callable[[], Success | Fault] | None = None) -> tuple[str, Json]:
        """The event and the output. Raises StepError."""
        promise = self._waiting[name := self.issue(made, carry_out)] = Promise()
        step: StepState = await promise
        if step.phase is not StepPhase.SUCCEEDED:
            failure = step.error or Failure(reason=step.reason or "Cancelled", message=step.message or "")
            raise StepError(name, failure, step.attempts)
        return step.event or "", json_copy(step.output)

    def has_marker(self, patch: str) -> bool:
        number = self.history.take_marker(patch, self._cause)
        self.last = number or self.last
        return number is not None

    def _run(self) -> None:
        """Raises MismatchError."""
        assert self.main is not None
        self.is_replaying = bool(self.history)
        try:
            with guarded(self.scheduler):
                self.scheduler.run()
        except MisuseError as error:
            self.ending = Crash("InvalidProgram", describe_failure(error).partition(": ")[2])
        except Continuation as continuation:
            self.ending = continuation
        else:
            if self.main.ended.is_resolved:
                self.ending = _ending_of(self.main)
        if self.is_replaying:
            self._check_replayed()

    def _check_replayed(self) -> None:
        instead = "makes no call there"
        if self.ending is not None:
            instead = f"fails there: {self.ending.message}" if isinstance(self.ending, Crash) else "ends there"
        self.history.check_done(self._cause, instead)
        if self.ending is not None:
            self.history.check_exhausted(instead)
        self.emitted, self.published = Emitted(), None


def _ending_of(main: Task) -> Return | Crash:
    if isinstance(main.error, StepError):
        return Crash("StepFailed", str(main.error), main.error.step)
    if isinstance(main.error, _RefusedOutputError):
        return Crash("InvalidOutput", f"the program's {main.error}")
    if main.error:
        return Crash("ProgramFailed", f"the program raised {describe_failure(main.error)}")
    return Return(main.ended.value)
