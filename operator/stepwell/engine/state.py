"""A run's state, which is nothing but the fold of its facts. This file owns every phase transition."""

from collections.abc import Iterable
from typing import Any

from pydantic import ConfigDict, Field

from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.values import Object
from stepwell.engine import facts
from stepwell.engine.facts import Fact, Failure, Record

NOT_SELECTED, CONDITION_FALSE = "NotSelected", "ConditionFalse"

_PENDING, _RUNNING, _WAITING, _RETRYING = StepPhase.PENDING, StepPhase.RUNNING, StepPhase.WAITING, StepPhase.RETRYING
OPEN_PHASES = frozenset({_RUNNING, _WAITING, _RETRYING})

# The phases that a step may be in when each fact happens to it.
_ALLOWED: dict[type[Fact], set[StepPhase]] = {
    facts.AttemptStarted: {_PENDING, _RETRYING},
    facts.AttemptProgressed: {_RUNNING},
    facts.AttemptQueued: {_RUNNING},
    facts.AttemptAdmitted: {_RUNNING},
    facts.AttemptReleased: {_RUNNING},
    facts.AttemptReentered: {_RUNNING},
    facts.RetryScheduled: {_RUNNING, _WAITING},
    facts.StepSucceeded: {_RUNNING, _WAITING},
    facts.StepFailed: {_PENDING, _RUNNING, _WAITING},
    facts.StepSkipped: {_PENDING},
    facts.StepCancelled: {_RUNNING, _WAITING, _RETRYING},
    facts.FailureTolerated: {StepPhase.FAILED},
    facts.RouteChosen: {StepPhase.SUCCEEDED, StepPhase.FAILED, StepPhase.SKIPPED},
}


class IllegalFactError(Exception):
    """A fault in Stepwell: this fact cannot follow the ones before it."""


class StepState(Record):
    phase: StepPhase
    seq: int = 0
    """The last fact that changed this step."""
    reason: str | None = None
    message: str | None = None
    started_at: int | None = None
    finished_at: int | None = None

    attempts: int = 0
    disruptions: int = 0
    input: dict[str, Any] | None = None
    input_size: int = 0

    # The open attempt or wait.
    container: dict[str, Any] | None = None
    job: str | None = None
    deadline: int | None = None
    wake_at: int | None = None
    crashes: int = 0
    queued: bool = False
    released_until: int | None = None

    event: str | None = None
    output: Any = None
    output_size: int = 0
    error: Failure | None = None
    tolerated: bool = False
    chosen: tuple[str, ...] = ()

    @property
    def has_ended(self) -> bool:
        return self.phase not in OPEN_PHASES and self.phase is not _PENDING

    @property
    def carries_on(self) -> bool:
        """Whether it counts as succeeded for `after`."""
        if self.phase is StepPhase.SKIPPED:
            return self.reason == CONDITION_FALSE
        return self.phase is StepPhase.SUCCEEDED or self.tolerated


_UNSTARTED = StepState(phase=_PENDING)


class RunState(Record):
    model_config = ConfigDict(frozen=False)

    seq: int = 0
    at: int = 0
    """The time of the last fact."""
    held: facts.RunHeld | None = None
    start: facts.RunStarted | None = None
    suspended: facts.RunSuspended | None = None
    resumed: facts.RunResumed | None = None
    cancel: facts.CancelRequested | None = None
    halt: facts.RunHalted | None = None
    end: facts.RunFinished | None = None
    steps: dict[str, StepState] = Field(default_factory=dict)
    """The steps that have started or been skipped, the most recently changed last."""
    open: tuple[str, ...] = ()
    size: int = 0
    """The bytes of all steps' inputs and outputs."""

    @property
    def started(self) -> facts.RunStarted:
        if self.start is None:
            raise IllegalFactError("the run has not started")
        return self.start

    @property
    def is_suspended(self) -> bool:
        return self.suspended is not None and (self.resumed is None or self.resumed.seq < self.suspended.seq)

    @property
    def phase(self) -> RunPhase:
        if self.end:
            return self.end.phase
        if self.start is None:
            return RunPhase.PENDING
        if self.is_suspended:
            return RunPhase.SUSPENDED
        phases = {self.steps[name].phase for name in self.open}
        return RunPhase.WAITING if _WAITING in phases and _RUNNING not in phases else RunPhase.RUNNING

    def step(self, name: str) -> StepState:
        return self.steps.get(name, _UNSTARTED)

    def fork(self) -> "RunState":
        """A copy that facts can be applied to without changing this one."""
        return self.model_copy(update={"steps": dict(self.steps)})

    def apply(self, fact: Fact) -> None:
        if self.end or fact.seq != self.seq + 1:
            raise IllegalFactError(f"{fact.type} #{fact.seq} cannot follow #{self.seq} of a {self.phase} run")
        match fact:
            case facts.StepFact():
                self._apply_to_step(fact)
            case facts.RunHeld():
                self.held = fact
            case facts.RunStarted():
                self.start, self.held = fact, None
            case facts.RunSuspended():
                self.suspended = fact
            case facts.RunResumed():
                self.resumed = fact
            case facts.CancelRequested():
                self.cancel = fact
            case facts.RunHalted():
                self.halt = fact
            case facts.RunFinished():
                self.end, self.held = fact, None
        self.seq, self.at = fact.seq, fact.at

    def _apply_to_step(self, fact: facts.StepFact) -> None:
        before = self.step(fact.step)
        if before.phase not in _ALLOWED[type(fact)]:
            raise IllegalFactError(f"{fact.type} cannot happen to step {fact.step!r}, which is {before.phase}")
        after = before.model_copy(update={"seq": fact.seq, **_changes(before, fact)})
        self.steps.pop(fact.step, None)
        self.steps[fact.step] = after
        self.size += after.input_size + after.output_size - before.input_size - before.output_size
        if after.has_ended and before.phase in OPEN_PHASES:
            self.open = tuple(name for name in self.open if name != fact.step)
        elif not after.has_ended and before.phase is _PENDING:
            self.open += (fact.step,)


def fold(history: Iterable[Fact], state: RunState | None = None) -> RunState:
    state = RunState() if state is None else state.fork()
    for fact in history:
        state.apply(fact)
    return state


_NO_ATTEMPT: Object = {
    "container": None,
    "deadline": None,
    "wake_at": None,
    "crashes": 0,
    "queued": False,
    "released_until": None,
}


def _outcome(error: Failure | None) -> Object:
    return {**_NO_ATTEMPT, "error": error, "reason": error and error.reason, "message": error and error.message}


def _changes(step: StepState, fact: facts.StepFact) -> Object:  # noqa: C901 - a table, with a row for each fact
    ended = {"finished_at": fact.at}
    match fact:
        case facts.AttemptStarted():
            return _outcome(None) | {
                "phase": _RUNNING if fact.wake_at is None else _WAITING,
                "started_at": fact.at if step.started_at is None else step.started_at,
                "attempts": fact.attempt,
                "input": fact.input,
                "input_size": fact.size,
                "container": fact.container,
                "job": None,
                "deadline": fact.deadline,
                "wake_at": fact.wake_at,
            }
        case facts.AttemptProgressed():
            return {"job": fact.job, "reason": fact.reason, "message": fact.message}
        case facts.AttemptQueued():
            return {"queued": True, "deadline": None, "message": "waiting for a free slot in the operator"}
        case facts.AttemptAdmitted():
            return {"queued": False, "deadline": fact.deadline, "message": None}
        case facts.AttemptReleased():
            return {"released_until": fact.until}
        case facts.AttemptReentered():
            return {"released_until": None, "crashes": step.crashes + fact.after_crash}
        case facts.RetryScheduled():
            disruptions = step.disruptions + fact.disrupted
            return _outcome(fact.error) | {"phase": _RETRYING, "wake_at": fact.wake_at, "disruptions": disruptions}
        case facts.StepSucceeded():
            result = {"event": fact.event, "output": fact.output, "output_size": fact.size}
            return _outcome(None) | ended | result | {"phase": StepPhase.SUCCEEDED}
        case facts.StepFailed():
            return _outcome(fact.error) | ended | {"phase": StepPhase.FAILED, "event": fact.event}
        case facts.StepSkipped():
            return {"phase": StepPhase.SKIPPED, "reason": fact.reason, "message": fact.message, **ended}
        case facts.StepCancelled():
            return _NO_ATTEMPT | ended | {"phase": StepPhase.CANCELLED, "reason": fact.reason, "message": fact.message}
        case facts.FailureTolerated():
            return {"tolerated": True}
        case facts.RouteChosen():
            return {"chosen": fact.to}
    raise IllegalFactError(f"{fact.type} is not a fact about a step")
