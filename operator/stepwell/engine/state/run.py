"""A run's state. It changes only by applying facts in order, so a run's history always rebuilds it."""

from collections.abc import Iterable

from pydantic import ConfigDict, Field

from stepwell.api.names import digest
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.values import Json, Object, to_json
from stepwell.engine.plan.step_path import StepPath, item_of, parse_step
from stepwell.engine.state import facts
from stepwell.engine.state.facts import Fact, Failure, Inherited, Record
from stepwell.engine.state.log_tail import NO_LINES, PROGRAM, Tail
from stepwell.engine.state.step import OPEN_PHASES, UNSTARTED, IllegalFactError, StepState
from stepwell.engine.state.step_table import StepTable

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
    facts.StatePublished: "published",
    facts.ProgramContinued: "continued",
    facts.ProgramReturned: "returned",
    facts.MigrationRequired: "mismatch",
    facts.LogsFilled: "logs_filled",
}


_COUNT_BY_PHASE = {StepPhase.SUCCEEDED: "succeeded", StepPhase.FAILED: "failed", StepPhase.CANCELLED: "stopped"}
ITEMS_LISTED = 10


def item_digest(item: Json) -> str:
    return digest(to_json(item))[:16]


class ItemCounts(Record):
    """Counts the items of a `forEach` step, which start in order."""

    total: int
    started: int = 0
    succeeded: int = 0
    failed: int = 0
    stopped: int = 0
    reused: int = 0

    @property
    def running(self) -> int:
        return self.started - self.succeeded - self.failed - self.stopped

    def as_status(self) -> Object:
        return {"total": self.total, "running": self.running, "succeeded": self.succeeded, "failed": self.failed}


class RunState(Record):
    model_config = ConfigDict(frozen=False)
    # Each fact sets several fields, and pydantic's own way is slower.
    __setattr__ = object.__setattr__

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
    published: facts.StatePublished | None = None
    continued: facts.ProgramContinued | None = None
    returned: facts.ProgramReturned | None = None
    mismatch: facts.MigrationRequired | None = None
    calls: int = 0
    note: str | None = None
    """The last `spec.note` that was recorded."""
    steps: StepTable = Field(default_factory=StepTable)
    """The steps that have started or been skipped, the most recently changed last."""
    open: tuple[str, ...] = ()
    fans: dict[str, ItemCounts] = Field(default_factory=dict)
    """For each `forEach` step that has fanned out."""
    failed_items: tuple[str, ...] = ()
    """The first few, so that the status need not search for them."""
    node_count: int = 0
    unfinished_nodes: dict[str, int] = Field(default_factory=dict)
    """How many nodes are unfinished, by the declared step that they descend from."""
    inbox: tuple[int, ...] = ()
    """The signals that no step has consumed, by `seq`, oldest first."""
    signals: dict[int, facts.SignalReceived] = Field(default_factory=dict)
    """What those signals hold. It is apart from `inbox` so that it can be stored in pages."""
    receipts: dict[str, Failure | None] = Field(default_factory=dict)
    """By signal UID: why it was rejected, or None. This stops a signal that is still Pending from being taken twice."""
    updates: dict[str, int | None] = Field(default_factory=dict)
    """The receipts that are for updates, each with the `seq` of its answer once it has one."""
    answers: dict[int, facts.UpdateAnswered] = Field(default_factory=dict)
    size: int = 0
    """The bytes of all steps' inputs and outputs, and of the inbox."""
    logs: dict[str, Tail] = Field(default_factory=dict)
    """By step. They are kept out of `steps`, because a log line must not change the order of compensation."""
    log_size: int = 0
    logs_filled: facts.LogsFilled | None = None
    logs_since: int | None = None
    """The logs from before this fact have been dropped."""
    program_logged: int | None = None
    """The `cause` of the program's latest lines."""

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
    def needs_migration(self) -> bool:
        """False once the run has halted, because cleanup does not need the program."""
        return self.mismatch is not None and self.halt is None

    @property
    def is_paused(self) -> bool:
        """Whether a suspension, or code that does not match the history, keeps steps from starting."""
        if self.needs_migration:
            return True
        return self.is_suspended and not (self.lifted and self.suspended and self.suspended.seq < self.lifted.seq)

    @property
    def is_cleaning_up(self) -> bool:
        return self.undoing is not None or self.finalizing is not None

    @property
    def deadline(self) -> int | None:
        """The run's timeout does not apply to compensation and `finally`."""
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
        phases = {self.steps[name].phase for name in self.open if name not in self.fans}
        return RunPhase.WAITING if StepPhase.WAITING in phases and StepPhase.RUNNING not in phases else RunPhase.RUNNING

    @property
    def has_begun_irreversible(self) -> bool:
        if self.continued and self.continued.irreversible:
            return True
        return any(step.attempts and (step.irreversible or step.node) for step in self.steps.values())

    @property
    def is_in_program(self) -> bool:
        """Whether the run has a program that has not ended."""
        return bool(self.start and self.start.program) and not (self.halt or self.returned)

    @property
    def awaits_stop(self) -> bool:
        """Whether the run only waits for its stopped Jobs and child runs to end."""
        return self.start is not None and not (self.end or self.open or self.is_paused or self.is_in_program)

    def step(self, name: str) -> StepState:
        return self.steps.find(name) or UNSTARTED

    def is_in_time(self, step: str, at: int) -> bool:
        state = self.step(step)
        return all(
            time is None or at < time
            for time in (state.deadline, state.call.until if state.call else None, self.deadline)
        )

    def inherited(self, name: str) -> Inherited | None:
        known = self.start.replay.steps.get(name) if self.start and self.start.replay else None
        return known if known and known.subject == self.identity(name) else None

    def identity(self, name: str) -> str | None:
        """A digest of an item's value or a node's batch. A replay reuses a result only if this is the same."""
        if node := self.step(name).node:
            return node.batch
        base, index = parse_step(name)
        items = self.step(base).items or ()
        return None if index is None or index >= len(items) else item_digest(items[index])

    def item(self, path: StepPath) -> Json:
        """The element of the `forEach` list that an item, its compensation or its notification is about."""
        assert path.item_index is not None
        return (self.step(path.subject.base).items or ())[path.item_index]

    def item_outputs(self, name: str) -> list[Json]:
        items = (self.step(item_of(name, index)) for index in range(self.fans[name].total))
        return [item.output if item.phase is StepPhase.SUCCEEDED else None for item in items]

    def fork(self) -> "RunState":
        """A copy that facts can be applied to without changing this one."""
        maps = ("signals", "receipts", "updates", "answers", "fans", "unfinished_nodes", "logs")
        return self.model_copy(update={name: dict(getattr(self, name)) for name in maps} | {"steps": self.steps.fork()})

    def apply(self, fact: Fact) -> None:
        if self.end or fact.seq != self.seq + 1:
            raise IllegalFactError(f"{fact.type} #{fact.seq} cannot follow #{self.seq} of a {self.phase} run")
        if isinstance(fact, facts.StepLogged):
            self._extend_log(fact.step, fact)
        elif isinstance(fact, facts.StepFact):
            self._apply_to_step(fact)
        elif type(fact) in _KEPT:
            self.held = None
            setattr(self, _KEPT[type(fact)], fact)
            if isinstance(fact, facts.Intervention) and fact.note:
                self.note = fact.note
        self._apply_to_signals(fact)
        self._apply_to_program(fact)
        self.seq, self.at = fact.seq, fact.at

    def drop_step_logs(self, seq: int) -> None:
        own = self.logs.get(PROGRAM)
        self.logs = {PROGRAM: own.model_copy(update={"seq": seq})} if own else {}
        self.log_size, self.logs_since = own.size if own else 0, seq

    def _extend_log(self, name: str, fact: facts.StepLogged | facts.ProgramLogged) -> None:
        before = self.logs.get(name, NO_LINES)
        after = self.logs[name] = before.extended(fact.lines, fact.dropped, fact.seq)
        self.log_size += after.size - before.size

    def _apply_to_step(self, fact: facts.StepFact) -> None:
        name, before = fact.step, self.step(fact.step)
        inherits = isinstance(fact, facts.StepReused | facts.AttemptStarted)
        after = before.after(fact, self.inherited(name) if inherits else None)
        if after.items is not None and after.has_ended and not before.has_ended:
            after = after.model_copy(update=self._collected(name))
        self.steps.put(name, after)
        self.size += after.size - before.size
        if after.phase in OPEN_PHASES and before.phase not in OPEN_PHASES:
            self.open = (*self.open, name)
        elif before.phase in OPEN_PHASES and after.phase not in OPEN_PHASES:
            position = self.open.index(name)
            self.open = self.open[:position] + self.open[position + 1 :]
        self._count_items(fact, before, after)
        self._count_nodes(fact, before, after)

    def _collected(self, name: str) -> Object:
        sizes = (self.step(item_of(name, index)).output_size or len("null") for index in range(self.fans[name].total))
        return {"output": self.item_outputs(name), "output_size": sum(size + 1 for size in sizes) + 1}

    def _count_items(self, fact: facts.StepFact, before: StepState, after: StepState) -> None:
        base, index = parse_step(fact.step)
        if index is not None and isinstance(fact, facts.StepFailed) and fact.step not in self.failed_items:
            self.failed_items = (*self.failed_items, fact.step)[:ITEMS_LISTED]
        if isinstance(fact, facts.FanOpened):
            self.fans[fact.step] = ItemCounts(total=len(fact.items))
        elif index is not None and (counts := self.fans.get(base)) and after.phase is not before.phase:
            changes = {"started": counts.started + (before.phase is StepPhase.PENDING)}
            if counter := _COUNT_BY_PHASE.get(after.phase):
                changes[counter] = getattr(counts, counter) + 1
            changes["reused"] = counts.reused + isinstance(fact, facts.StepReused)
            self.fans[base] = counts.model_copy(update=changes)

    def _count_nodes(self, fact: facts.StepFact, before: StepState, after: StepState) -> None:
        if after.node is None:
            return
        is_new, root = isinstance(fact, facts.NodeAdded), after.node.root
        self.node_count += is_new
        if left := self.unfinished_nodes.pop(root, 0) + is_new - (after.has_ended and not before.has_ended):
            self.unfinished_nodes[root] = left

    def _apply_to_signals(self, fact: Fact) -> None:
        if isinstance(fact, facts.SignalFact):
            self.receipts[fact.signal] = fact.error if isinstance(fact, facts.SignalRejected) else None
        match fact:
            case facts.SignalReceived():
                self.inbox, self.signals[fact.seq] = (*self.inbox, fact.seq), fact
                self.size += fact.size
                if fact.update:
                    self.updates[fact.signal] = None
            case facts.UpdateAnswered():
                self.updates[fact.signal], self.answers[fact.seq] = fact.seq, fact
            case facts.SignalConsumed():
                self.inbox = tuple(seq for seq in self.inbox if seq != fact.received)
                self.size -= self.signals.pop(fact.received).size
            case facts.ReceiptsDropped():
                for uid in fact.signals:
                    del self.receipts[uid]
                    self.answers.pop(self.updates.pop(uid, None) or 0, None)

    def _apply_to_program(self, fact: Fact) -> None:
        match fact:
            case facts.CallMade():
                self.calls = max(self.calls, fact.call.number)
            case facts.MigrationResolved():
                self.mismatch = None
            case facts.ProgramContinued():
                self.steps, self.size = StepTable(), sum(signal.size for signal in self.signals.values())
                self.drop_step_logs(fact.seq)
                self.logs_filled = None
            case facts.ProgramLogged():
                self._extend_log(PROGRAM, fact)
                self.program_logged = fact.cause


def fold(history: Iterable[Fact], state: RunState | None = None) -> RunState:
    state = RunState() if state is None else state.fork()
    for fact in history:
        state.apply(fact)
    return state
