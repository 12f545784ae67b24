"""A run's state, which is nothing but the fold of its facts."""

from collections.abc import Iterable

from pydantic import ConfigDict, Field

from stepwell.api.run import RunPhase, StepPhase
from stepwell.engine import facts
from stepwell.engine.facts import Fact, Failure, Inherited, Record
from stepwell.engine.step_state import OPEN_PHASES, UNSTARTED, IllegalFactError, StepState

# The facts that the state simply keeps the latest of, and under which name.
_KEPT: dict[type[Fact], str] = {
    facts.RunHeld: "held",
    facts.RunStarted: "start",
    facts.RunSuspended: "suspended",
    facts.RunResumed: "resumed",
    facts.SuspensionLifted: "lifted",
    facts.RequeueRequested: "requeued",
    facts.CancelRequested: "cancel",
    facts.RunHalted: "halt",
    facts.CompensationBegan: "undoing",
    facts.FinallyBegan: "finalizing",
    facts.RunFinished: "end",
}


class RunState(Record):
    model_config = ConfigDict(frozen=False)

    seq: int = 0
    at: int = 0
    """The time of the last fact."""
    held: facts.RunHeld | None = None
    start: facts.RunStarted | None = None
    suspended: facts.RunSuspended | None = None
    resumed: facts.RunResumed | None = None
    lifted: facts.SuspensionLifted | None = None
    requeued: facts.RequeueRequested | None = None
    cancel: facts.CancelRequested | None = None
    halt: facts.RunHalted | None = None
    undoing: facts.CompensationBegan | None = None
    finalizing: facts.FinallyBegan | None = None
    end: facts.RunFinished | None = None
    note: str | None = None
    """The last `spec.note` that was recorded."""
    steps: dict[str, StepState] = Field(default_factory=dict)
    """The steps that have started or been skipped, the most recently changed last."""
    open: tuple[str, ...] = ()
    inbox: tuple[int, ...] = ()
    """The signals that no step has consumed, by `seq`, oldest first."""
    signals: dict[int, facts.SignalReceived] = Field(default_factory=dict)
    """What those signals hold. It is apart from `inbox` so that it can be stored in pages."""
    receipts: dict[str, Failure | None] = Field(default_factory=dict)
    """By UID, why each signal was rejected, or None. It keeps one from being taken twice until its status says so."""
    size: int = 0
    """The bytes of all steps' inputs and outputs, and of the inbox."""

    @property
    def started(self) -> facts.RunStarted:
        if self.start is None:
            raise IllegalFactError("the run has not started")
        return self.start

    @property
    def is_suspended(self) -> bool:
        """What the run's spec last said."""
        return self.suspended is not None and (self.resumed is None or self.resumed.seq < self.suspended.seq)

    @property
    def is_paused(self) -> bool:
        """Whether a suspension keeps things from starting."""
        return self.is_suspended and not (self.lifted and self.suspended and self.suspended.seq < self.lifted.seq)

    @property
    def is_cleaning_up(self) -> bool:
        return self.undoing is not None or self.finalizing is not None

    @property
    def deadline(self) -> int | None:
        """Compensation and `finally` have their own time."""
        return None if self.is_cleaning_up else self.started.deadline

    @property
    def phase(self) -> RunPhase:
        if self.end:
            return self.end.phase
        if self.start is None:
            return RunPhase.PENDING
        if self.undoing and not self.finalizing:
            return RunPhase.COMPENSATING
        if self.is_paused:
            return RunPhase.SUSPENDED
        phases = {self.steps[name].phase for name in self.open}
        return RunPhase.WAITING if StepPhase.WAITING in phases and StepPhase.RUNNING not in phases else RunPhase.RUNNING

    def step(self, name: str) -> StepState:
        return self.steps.get(name, UNSTARTED)

    def is_in_time(self, step: str, at: int) -> bool:
        return all(deadline is None or at < deadline for deadline in (self.step(step).deadline, self.deadline))

    def inherited(self, name: str) -> Inherited | None:
        return self.start.replay.steps.get(name) if self.start and self.start.replay else None

    def fork(self) -> "RunState":
        """A copy that facts can be applied to without changing this one."""
        return self.model_copy(update={name: dict(getattr(self, name)) for name in ("steps", "signals", "receipts")})

    def apply(self, fact: Fact) -> None:
        if self.end or fact.seq != self.seq + 1:
            raise IllegalFactError(f"{fact.type} #{fact.seq} cannot follow #{self.seq} of a {self.phase} run")
        if isinstance(fact, facts.StepFact):
            self._apply_to_step(fact)
        elif type(fact) in _KEPT:
            self.held = None
            setattr(self, _KEPT[type(fact)], fact)
            if isinstance(fact, facts.Intervention) and fact.note:
                self.note = fact.note
        self._apply_to_signals(fact)
        self.seq, self.at = fact.seq, fact.at

    def _apply_to_step(self, fact: facts.StepFact) -> None:
        before = self.step(fact.step)
        after = before.after(fact, self.inherited(fact.step))
        self.steps.pop(fact.step, None)
        self.steps[fact.step] = after
        self.size += after.input_size + after.output_size - before.input_size - before.output_size
        if (after.phase in OPEN_PHASES) != (was_open := before.phase in OPEN_PHASES):
            self.open = tuple(name for name in self.open if name != fact.step) if was_open else (*self.open, fact.step)

    def _apply_to_signals(self, fact: Fact) -> None:
        if isinstance(fact, facts.SignalFact):
            self.receipts[fact.signal] = fact.error if isinstance(fact, facts.SignalRejected) else None
        match fact:
            case facts.SignalReceived():
                self.inbox, self.signals[fact.seq] = (*self.inbox, fact.seq), fact
                self.size += fact.size
            case facts.SignalConsumed():
                self.inbox = tuple(seq for seq in self.inbox if seq != fact.received)
                self.size -= self.signals.pop(fact.received).size
            case facts.ReceiptsDropped():
                for uid in fact.signals:
                    del self.receipts[uid]


def fold(history: Iterable[Fact], state: RunState | None = None) -> RunState:
    state = RunState() if state is None else state.fork()
    for fact in history:
        state.apply(fact)
    return state
