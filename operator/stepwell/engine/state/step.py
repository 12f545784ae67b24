"""One step's state, as the fold of its facts. This file owns every change of a step's phase."""

from typing import Any, Literal

from stepwell.api.run import Lateness, StepPhase
from stepwell.api.values import Object
from stepwell.engine.state import facts
from stepwell.engine.state.facts import Fact, Failure, Inherited, Record

NOT_SELECTED, CONDITION_FALSE, REPLAYED = "NotSelected", "ConditionFalse", "Replayed"
CACHED, RECORDED = "Cached", "Recorded"

_PENDING, _RUNNING, _WAITING = StepPhase.PENDING, StepPhase.RUNNING, StepPhase.WAITING
BACKOFF_PHASES = frozenset({StepPhase.RETRYING, StepPhase.DEFERRED})
"""The step will be tried again at `wake_at`."""
OPEN_PHASES = frozenset({_RUNNING, _WAITING, *BACKOFF_PHASES})

# The phases that a step may be in when each fact happens to it.
_ALLOWED: dict[type[Fact], frozenset[StepPhase] | set[StepPhase]] = {
    facts.FanOpened: {_PENDING},
    facts.NodeAdded: {_PENDING},
    facts.CallMade: {_PENDING},
    facts.CompensationPlanned: {StepPhase.SUCCEEDED, StepPhase.FAILED, StepPhase.CANCELLED, *OPEN_PHASES},
    facts.StepHeld: {_PENDING},
    facts.StepCleared: {_RUNNING},
    facts.AttemptStarted: {_PENDING, *BACKOFF_PHASES},
    facts.AttemptProgressed: {_RUNNING},
    facts.AttemptQueued: {_RUNNING},
    facts.AttemptAdmitted: {_RUNNING},
    facts.AttemptReleased: {_RUNNING},
    facts.AttemptReentered: {_RUNNING},
    facts.AttemptDeferred: {_RUNNING},
    facts.AttemptResumed: {StepPhase.DEFERRED},
    facts.SignalAwaited: {_RUNNING},
    facts.SignalConsumed: {_WAITING},
    facts.Approved: {_WAITING},
    facts.Rejected: {_WAITING},
    facts.RetryScheduled: {_RUNNING, _WAITING},
    facts.StepRequeued: BACKOFF_PHASES,
    facts.DeadlineChanged: OPEN_PHASES,
    facts.StepSucceeded: {_RUNNING, _WAITING},
    facts.StepFailed: {_PENDING, *OPEN_PHASES},
    facts.StepSkipped: {_PENDING},
    facts.StepReused: {_PENDING},
    facts.StepCancelled: OPEN_PHASES,
    facts.StepReopened: {StepPhase.SUCCEEDED, StepPhase.FAILED, StepPhase.CANCELLED},
    facts.FailureTolerated: {StepPhase.FAILED},
    facts.RouteChosen: {StepPhase.SUCCEEDED, StepPhase.FAILED, StepPhase.SKIPPED},
}


class IllegalFactError(Exception):
    """A bug in Stepwell: this fact cannot follow the ones before it."""


class Vote(Record):
    actor: str
    at: int
    comment: str | None = None


class StepState(Record):
    phase: StepPhase
    seq: int = 0
    """The last fact that changed this step."""
    reason: str | None = None
    message: str | None = None
    started_at: int | None = None
    finished_at: int | None = None

    attempts: int = 0
    uncounted: int = 0
    """The attempts that do not count against `maxAttempts`."""
    retry_until: int | None = None
    deferrals: int = 0
    key: str | None = None
    irreversible: bool = False
    work_done: Literal[True] | None = None
    """An attempt did its work, but its output was refused. Later failures do not change that."""
    input: dict[str, Any] | None = None
    """None until an attempt could be rendered, and so carried out."""
    input_size: int = 0

    items: tuple[Any, ...] | None = None
    """Set for a `forEach` step, which has no attempts of its own."""
    node: facts.AddedNode | None = None
    call: facts.Call | None = None
    ended_seq: int | None = None
    """The fact that ended a call. A program is given results in this order, every time."""
    undo: facts.PlannedCall | None = None
    prelude: facts.Preflight | None = None

    lateness: Lateness | None = None
    due_at: int | None = None
    due_soon_at: int | None = None

    # The open attempt or wait.
    container: dict[str, Any] | None = None
    job: str | None = None
    child: str | None = None
    earlier_child: str | None = None
    needs_claim: bool = False
    claim: str | None = None
    deadline: int | None = None
    wake_at: int | None = None
    awaits: str | None = None
    gate_opened_at: int | None = None
    votes: tuple[Vote, ...] = ()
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
    def has_effect(self) -> bool:
        """Whether there is work to undo. A cached step did none, and a `forEach` step is undone item by item."""
        return bool(self.work_done) or (
            self.phase is StepPhase.SUCCEEDED and self.reason != CACHED and self.items is None
        )

    @property
    def is_in_preflight(self) -> bool:
        return self.phase is _RUNNING and self.prelude is not None and not self.attempts

    @property
    def shown_phase(self) -> StepPhase:
        """Users see a step in its preflight as Pending."""
        return _PENDING if self.is_in_preflight else self.phase

    @property
    def awaits_admission(self) -> bool:
        """Whether it waits for a concurrency permit or for room under a cap, with none of its work under way."""
        return self.is_in_preflight or (self.queued and not (self.job or self.child or self.claim or self.crashes))

    @property
    def is_idle(self) -> bool:
        """Open, with no work under way that should be left to finish."""
        is_unclaimed = self.needs_claim and self.claim is None
        return self.phase in OPEN_PHASES and (self.phase is not _RUNNING or self.awaits_admission or is_unclaimed)

    @property
    def pauses_with_run(self) -> bool:
        """Whether a suspension holds back its `wake_at`. A `receive` must see earlier updates before it times out."""
        return self.phase in BACKOFF_PHASES or bool(self.call and self.call.until is not None)

    @property
    def listens_for(self) -> tuple[str, ...]:
        """The names of the signals that it would take now."""
        if self.awaits is None:
            return ()
        return self.call.signals if self.call and self.call.signals is not None else (self.awaits,)

    @property
    def last_child(self) -> str | None:
        return self.child or self.earlier_child

    @property
    def size(self) -> int:
        """Items' outputs count once, not again in their step's list."""
        return self.input_size + (self.output_size if self.items is None else 0)

    @property
    def counts_as_succeeded(self) -> bool:
        """Whether the steps that name it in `after` may start."""
        if self.phase is StepPhase.SKIPPED:
            return self.reason == CONDITION_FALSE
        return self.phase is StepPhase.SUCCEEDED or self.tolerated

    @property
    def lateness_changes_at(self) -> int | None:
        if self.lateness is Lateness.ON_TIME:
            return self.due_soon_at or self.due_at
        return self.due_at if self.lateness is Lateness.DUE_SOON else None

    def after(self, fact: facts.StepFact, inherited: Inherited | None) -> "StepState":
        if self.phase not in _ALLOWED[type(fact)]:
            raise IllegalFactError(f"{fact.type} cannot happen to step {fact.step!r}, which is {self.phase}")
        changes = _reused(fact, inherited) if isinstance(fact, facts.StepReused) else _changes(self, fact)
        if _did_work(fact, inherited):
            changes["work_done"] = True
        if self.call and "finished_at" in changes:
            changes["ended_seq"] = fact.seq
        return _within_bound(self.model_copy(update={"seq": fact.seq, **changes}))


UNSTARTED = StepState(phase=_PENDING)

_NO_ATTEMPT: Object = {
    **dict.fromkeys(("container", "deadline", "wake_at", "awaits", "gate_opened_at", "released_until", "claim")),
    "votes": (),
    "crashes": 0,
    "queued": False,
}


def _within_bound(step: StepState) -> StepState:
    """Whatever the step waits for, a timer fires when `retry.within` runs out."""
    if step.retry_until is None or step.phase not in OPEN_PHASES:
        return step
    timer = "wake_at" if step.phase in BACKOFF_PHASES else "deadline"
    return step.model_copy(update={timer: min(getattr(step, timer) or step.retry_until, step.retry_until)})


def _outcome(error: Failure | None) -> Object:
    return {**_NO_ATTEMPT, "error": error, "reason": error and error.reason, "message": error and error.message}


def _did_work(fact: facts.StepFact, inherited: Inherited | None) -> bool:
    """A replay that tries a step again takes over the work that its source did and never undid."""
    if isinstance(fact, facts.AttemptStarted):
        return bool(inherited and inherited.work_done)
    return isinstance(fact, facts.RetryScheduled | facts.StepFailed) and bool(fact.work_done)


def _first_start(fact: facts.AttemptStarted | facts.FanOpened) -> Object:
    due = {"due_at": fact.due_at, "due_soon_at": fact.due_soon_at, "lateness": fact.due_at and Lateness.ON_TIME}
    return {"started_at": fact.at, **due}


def _started(step: StepState, fact: facts.AttemptStarted) -> Object:
    return {
        **_outcome(None),
        **(_first_start(fact) if step.started_at is None else {}),
        **({} if fact.input is None else {"input": fact.input, "input_size": fact.size}),
        **({"input_size": max(step.input_size, fact.size)} if step.call else {}),
        **{
            name: getattr(fact, name)
            for name in ("container", "deadline", "wake_at", "awaits", "message", "needs_claim")
        },
        "phase": _RUNNING if fact.wake_at is None and fact.awaits is None else _WAITING,
        "attempts": fact.attempt,
        "retry_until": fact.retry_until,
        "job": None,
        "child": None,
        "earlier_child": step.child or step.earlier_child,
        "gate_opened_at": fact.at if fact.is_gate else None,
        "key": fact.key or step.key,
        "irreversible": fact.irreversible,
    }


def _reused(fact: facts.StepReused, inherited: Inherited | None) -> Object:
    if inherited is None:
        raise IllegalFactError(f"step {fact.step!r} has no result to reuse")
    kept = ("attempts", "key", "irreversible", "lateness", "input", "input_size", "output", "output_size", "event")
    ended = {"phase": StepPhase.SUCCEEDED, "reason": REPLAYED, "finished_at": fact.at}
    return {name: getattr(inherited, name) for name in kept} | ended


def _changes(step: StepState, fact: facts.StepFact) -> Object:  # noqa: C901 - a table, with a row for each fact
    ended = {"finished_at": fact.at}
    match fact:
        case facts.FanOpened():
            return _first_start(fact) | {"phase": _RUNNING, "items": fact.items, "input_size": fact.size}
        case facts.NodeAdded():
            return {"node": fact.node, "input_size": fact.size}
        case facts.CallMade():
            return {"call": fact.call, "input": fact.input, "input_size": fact.size}
        case facts.CompensationPlanned():
            return {"undo": fact.undo, "input_size": step.input_size + fact.size}
        case facts.StepHeld():
            return {"phase": _RUNNING, "prelude": fact.prelude}
        case facts.StepCleared():
            return _outcome(None) | {"phase": StepPhase.DEFERRED, "wake_at": fact.at}
        case facts.AttemptStarted():
            return _started(step, fact)
        case facts.AttemptProgressed():
            return {name: getattr(fact, name) for name in ("job", "child", "claim", "reason", "message")}
        case facts.AttemptQueued():
            return {"queued": True, "deadline": None, "message": fact.message}
        case facts.AttemptAdmitted():
            return {"queued": False, "deadline": fact.deadline, "message": None}
        case facts.AttemptReleased():
            return {"released_until": fact.until}
        case facts.AttemptReentered():
            return {"released_until": None, "crashes": step.crashes + fact.after_crash}
        case facts.AttemptDeferred():
            wait = {"wake_at": fact.wake_at, "message": fact.message, "deferrals": step.deferrals + 1}
            return _NO_ATTEMPT | wait | {"phase": StepPhase.DEFERRED}
        case facts.AttemptResumed():
            return _NO_ATTEMPT | {"phase": _RUNNING, "deadline": fact.deadline, "message": None}
        case facts.SignalAwaited():
            return _NO_ATTEMPT | {"phase": _WAITING, "awaits": fact.name, "deadline": fact.deadline}
        case facts.SignalConsumed():
            return {"awaits": None}
        case facts.Approved() | facts.Rejected():
            return {"votes": (*step.votes, Vote(actor=fact.by, at=fact.at, comment=fact.note))}
        case facts.RetryScheduled():
            wait = {"wake_at": fact.wake_at, "uncounted": step.uncounted + fact.disrupted}
            return _outcome(fact.error) | wait | {"phase": StepPhase.RETRYING}
        case facts.StepRequeued():
            return {"wake_at": fact.at}
        case facts.DeadlineChanged():
            return {"lateness": fact.state}
        case facts.StepSucceeded():
            # An `undo` that was planned for a refused output is planned again for this one.
            result = {"event": fact.event, "output": fact.output, "output_size": fact.size, "undo": None}
            return (
                _outcome(None)
                | ended
                | result
                | {"phase": StepPhase.SUCCEEDED, "reason": CACHED if fact.cached else None}
            )
        case facts.StepFailed():
            return (
                _outcome(fact.error) | ended | {"phase": StepPhase.FAILED, "event": fact.event, "output": fact.output}
            )
        case facts.StepSkipped():
            return {"phase": StepPhase.SKIPPED, "reason": fact.reason, "message": fact.message, **ended}
        case facts.StepCancelled():
            return _NO_ATTEMPT | ended | {"phase": StepPhase.CANCELLED, "reason": fact.reason, "message": fact.message}
        case facts.StepReopened():
            return {"phase": _PENDING, "uncounted": step.attempts, "finished_at": None, "retry_until": None}
        case facts.FailureTolerated():
            return {"tolerated": True}
        case facts.RouteChosen():
            return {"chosen": fact.to}
    raise IllegalFactError(f"{fact.type} is not a fact about a step")
