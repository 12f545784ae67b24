"""Everything that can happen in a run. Facts are stored and mirrored, so a released one never changes shape.

Times are milliseconds since 1970.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from stepwell.api.run import Lateness, RunPhase


class Record(BaseModel):
    """The base of all that the engine stores. Field names are part of the stored format."""

    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True, frozen=True)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A cheaper copy. It drops pydantic's set of assigned fields, which is unused and larger than the record."""
        if deep:
            return super().model_copy(update=update, deep=True)
        copy = object.__new__(type(self))
        object.__setattr__(copy, "__dict__", {**self.__dict__, **update} if update else self.__dict__.copy())
        object.__setattr__(copy, "__pydantic_fields_set__", set())
        object.__setattr__(copy, "__pydantic_extra__", None)
        object.__setattr__(copy, "__pydantic_private__", None)
        return copy


class Failure(Record):
    reason: str
    message: str
    exit_code: int | None = None
    status: int | None = None


class Fact(Record):
    type: str
    seq: int = 0
    """Counts a run's facts from 1."""
    at: int = 0


class StepFact(Fact):
    step: str


class RunHeld(Fact):
    """The run cannot start yet."""

    type: Literal["RunHeld"] = "RunHeld"
    reason: str
    message: str


class Intervention(Fact):
    """Something that a person or a program did to the run."""

    by: str
    note: str | None = None


class Inherited(Record):
    """What a replay knows of a step from the runs before it."""

    attempts: int
    key: str | None = None
    """None if no attempt was ever given one."""
    irreversible: bool = False
    succeeded: bool = False
    lateness: Lateness | None = None
    input: dict[str, Any] | None = None
    input_size: int = 0
    output: Any = None
    output_size: int = 0
    event: str | None = None
    undo: Literal["Succeeded", "Failed"] | None = None
    """How its compensation went."""
    undo_key: str | None = None
    subject: str | None = None
    """A digest of the item or the node. Another item at the same index inherits nothing."""
    left_nodes: bool = False
    """It added nodes, and not all of them succeeded."""
    work_done: Literal[True] | None = None
    """It did not succeed, but an attempt did its work."""
    request: str | None = None
    """A digest of what it asked for: its definition and its rendered input."""
    outdated: Literal["Chosen", "Changed", "Follows", "NewInput"] | None = None
    """Why it must run again, although it succeeded."""

    @property
    def stands(self) -> bool:
        return self.succeeded and self.outdated is None


class Origin(Record):
    """The first run of a chain of replays."""

    name: str
    uid: str
    by: str
    at: int


class InheritedWorkspace(Record):
    run: str
    """The run that it was made for."""
    uid: str
    is_needed: bool
    """A Job of the replay may read it."""


class Replayed(Record):
    run: str
    uid: str
    mode: str
    steps: dict[str, Inherited] = Field(default_factory=dict)
    """In order of completion."""
    irreversible: tuple[str, ...] = ()
    """The irreversible steps that any earlier run of the chain attempted."""
    allows_irreversible: bool = False
    step: str | None = None
    origin: Origin | None = None
    workspace: InheritedWorkspace | None = None


class RunStarted(Intervention):
    type: Literal["RunStarted"] = "RunStarted"
    schedule: dict[str, str] | None = None
    replay: Replayed | None = None
    requeue: str | None = None
    workflow: str
    fingerprint: str
    version: str | None = None
    input: dict[str, Any]
    labels: dict[str, str] = Field(default_factory=dict)
    """The Workflow's labels, for the run's Jobs."""
    parent: str | None = None
    depth: int = 0
    """How many runs it descends from."""
    step_count: int
    deadline: int | None = None
    program: str | None = None
    program_version: str | None = None
    run_labels: dict[str, str] | None = None
    """The labels that the run has beyond its Workflow's."""
    metadata: dict[str, str] | None = None
    derived_inputs: tuple[str, ...] | None = None
    """The inputs whose values came from defaults that read other inputs."""
    earlier_starters: tuple[str, ...] | None = None
    """Who started the runs that it descends from or replays."""

    @property
    def starters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*(self.earlier_starters or ()), self.by)))


class RunSuspended(Intervention):
    type: Literal["RunSuspended"] = "RunSuspended"
    generation: int


class RunResumed(Intervention):
    type: Literal["RunResumed"] = "RunResumed"
    generation: int


class CancelRequested(Intervention):
    type: Literal["CancelRequested"] = "CancelRequested"


class SuspensionLifted(Fact):
    """A cancel or the run's timeout overrides a suspension, so that the run can clean up."""

    type: Literal["SuspensionLifted"] = "SuspensionLifted"


class RequeueRequested(Fact):
    type: Literal["RequeueRequested"] = "RequeueRequested"
    token: str


class SignalFact(Intervention):
    signal: str
    """The WorkflowSignal's UID."""
    name: str


class SignalReceived(SignalFact):
    type: Literal["SignalReceived"] = "SignalReceived"
    payload: Any = None
    event: str
    index: int | None = None
    sent_at: int
    size: int = 0
    update: Literal[True] | None = None


class SignalRejected(SignalFact):
    type: Literal["SignalRejected"] = "SignalRejected"
    error: Failure


class Approved(SignalFact, StepFact):
    type: Literal["Approved"] = "Approved"


class Rejected(SignalFact, StepFact):
    type: Literal["Rejected"] = "Rejected"


class ReceiptsDropped(Fact):
    """The outcome of these signals is now in their own status, so the run need not remember them."""

    type: Literal["ReceiptsDropped"] = "ReceiptsDropped"
    signals: tuple[str, ...]


class CompensationBegan(Fact):
    type: Literal["CompensationBegan"] = "CompensationBegan"


class FinallyBegan(Fact):
    type: Literal["FinallyBegan"] = "FinallyBegan"
    outcome: RunPhase


class RunHalted(Fact):
    """No more of the graph will start. The run ends this way, once its running attempts have and it has cleaned up."""

    type: Literal["RunHalted"] = "RunHalted"
    outcome: RunPhase
    reason: str
    message: str
    step: str | None = None


class RunFinished(Fact):
    type: Literal["RunFinished"] = "RunFinished"
    phase: RunPhase
    reason: str | None = None
    message: str | None = None
    output: dict[str, Any] | None = None
    keep_for: int | None = None
    """The Workflow's retention for this ending; None leaves it to the installation."""
    by: str | None = None
    """Who created a run that never started, since no other fact says so."""


class FanOpened(StepFact):
    """A `forEach` step has evaluated its list. Its output is folded from its items, so no fact holds it."""

    type: Literal["FanOpened"] = "FanOpened"
    items: tuple[Any, ...]
    size: int = 0
    due_at: int | None = None
    due_soon_at: int | None = None


class AddedNode(Record):
    producer: str
    root: str
    """The declared step that the node descends from. The steps after that one wait for the node."""
    batch: str
    """A digest of all that was added under its key."""
    spec: dict[str, Any]


class NodeAdded(StepFact):
    type: Literal["NodeAdded"] = "NodeAdded"
    node: AddedNode
    size: int = 0


class Preflight(Record):
    """What a step does before its first attempt. It is stored under the name `prelude`."""

    slot: str | None = None
    """The concurrency key under which it needs a permit."""
    limit: int = 1
    cache_key: str | None = None
    max_age: int | None = None


class StepHeld(StepFact):
    """The step's preflight begins: it looks in the cache, and waits for a concurrency permit."""

    type: Literal["StepHeld"] = "StepHeld"
    prelude: Preflight


class StepCleared(StepFact):
    """The preflight has ended. The cache had no result, and the step holds its permit until it ends."""

    type: Literal["StepCleared"] = "StepCleared"


class AttemptStarted(StepFact):
    type: Literal["AttemptStarted"] = "AttemptStarted"
    attempt: int
    input: dict[str, Any] | None = None
    container: dict[str, Any] | None = None
    deadline: int | None = None
    wake_at: int | None = None
    """Set for a sleep, which nothing executes."""
    retry_until: int | None = None
    """When `retry.within` runs out. No deadline or wait of the step lasts beyond it."""
    awaits: str | None = None
    """The name of the signal, for a signal step or an approval."""
    is_gate: bool = False
    needs_claim: bool = False
    message: str | None = None
    key: str | None = None
    """The idempotency key, unless it is the usual one."""
    version: str | None = None
    irreversible: bool = False
    due_at: int | None = None
    due_soon_at: int | None = None
    size: int = 0


class AttemptProgressed(StepFact):
    type: Literal["AttemptProgressed"] = "AttemptProgressed"
    job: str | None = None
    """The Job that exists for this attempt."""
    child: str | None = None
    claim: str | None = None
    reason: str | None = None
    message: str | None = None


class AttemptQueued(StepFact):
    type: Literal["AttemptQueued"] = "AttemptQueued"
    message: str


class AttemptAdmitted(StepFact):
    type: Literal["AttemptAdmitted"] = "AttemptAdmitted"
    deadline: int | None = None


class AttemptReleased(StepFact):
    """Its operator is shutting down, and will have ended or dropped the attempt by `until`."""

    type: Literal["AttemptReleased"] = "AttemptReleased"
    until: int


class AttemptReentered(StepFact):
    """The attempt runs again under the same number."""

    type: Literal["AttemptReentered"] = "AttemptReentered"
    after_crash: bool


class AttemptDeferred(StepFact):
    type: Literal["AttemptDeferred"] = "AttemptDeferred"
    wake_at: int
    message: str | None = None


class AttemptResumed(StepFact):
    """A deferred action is called again."""

    type: Literal["AttemptResumed"] = "AttemptResumed"
    deadline: int | None = None


class SignalAwaited(StepFact):
    """An action has asked to wait."""

    type: Literal["SignalAwaited"] = "SignalAwaited"
    name: str
    deadline: int | None = None


class SignalConsumed(StepFact):
    type: Literal["SignalConsumed"] = "SignalConsumed"
    received: int
    """The `seq` of the SignalReceived fact that holds the signal."""


class StepRequeued(StepFact):
    type: Literal["StepRequeued"] = "StepRequeued"


class StepReopened(StepFact):
    """A gate has opened again, so its notification starts over."""

    type: Literal["StepReopened"] = "StepReopened"


class DeadlineChanged(StepFact):
    type: Literal["DeadlineChanged"] = "DeadlineChanged"
    state: Lateness


class StepReused(StepFact):
    """A replay takes the step's result from its source."""

    type: Literal["StepReused"] = "StepReused"


class RetryScheduled(StepFact):
    type: Literal["RetryScheduled"] = "RetryScheduled"
    error: Failure
    wake_at: int
    disrupted: bool = False
    """An eviction or a lost node ended the attempt, so it does not count against `maxAttempts`."""
    work_done: Literal[True] | None = None


class StepSucceeded(StepFact):
    type: Literal["StepSucceeded"] = "StepSucceeded"
    event: str
    output: Any = None
    size: int = 0
    cached: bool = False


class StepFailed(StepFact):
    type: Literal["StepFailed"] = "StepFailed"
    event: str
    error: Failure
    output: Any = None
    work_done: Literal[True] | None = None


class StepSkipped(StepFact):
    type: Literal["StepSkipped"] = "StepSkipped"
    reason: str
    message: str | None = None


class StepCancelled(StepFact):
    type: Literal["StepCancelled"] = "StepCancelled"
    reason: str
    message: str


class FailureTolerated(StepFact):
    """`continueOnError` lets the flow carry on."""

    type: Literal["FailureTolerated"] = "FailureTolerated"


class RouteChosen(StepFact):
    type: Literal["RouteChosen"] = "RouteChosen"
    route: int
    to: tuple[str, ...]
    recovery: str | None = None


class Call(Record):
    """What a program asked for, without its input."""

    kind: str
    target: str
    number: int = 0
    """Counts a run's calls from 1, through all its histories. A compensation has none."""
    cause: int = 0
    """The call whose result the program was reacting to; 0 for the start of a history."""
    digest: str = ""
    """The digest of its input."""
    spec: dict[str, Any] = Field(default_factory=dict)
    """The call, written as the fields of a step."""
    undoable: bool = False
    # For one wait of a `receive`.
    signals: tuple[str, ...] | None = None
    updates: tuple[str, ...] | None = None
    until: int | None = None


class PlannedCall(Record):
    call: Call
    input: dict[str, Any]


class CallMade(StepFact):
    type: Literal["CallMade"] = "CallMade"
    call: Call
    input: dict[str, Any]
    size: int = 0


class CompensationPlanned(StepFact):
    """It is stored as soon as the call has done its work, so that undoing it does not need the program."""

    type: Literal["CompensationPlanned"] = "CompensationPlanned"
    undo: PlannedCall
    size: int = 0


class StatePublished(Fact):
    type: Literal["StatePublished"] = "StatePublished"
    value: Any = None


class UpdateAnswered(Fact):
    type: Literal["UpdateAnswered"] = "UpdateAnswered"
    signal: str
    reply: Any = None
    error: Failure | None = None


class ProgramContinued(Fact):
    """The program starts over. Its calls leave the state."""

    type: Literal["ProgramContinued"] = "ProgramContinued"
    input: dict[str, Any]
    calls: int
    """How many calls the run has made so far."""
    irreversible: str | None = None
    """The name of an irreversible one among those calls, if there is any."""


class ProgramReturned(Fact):
    type: Literal["ProgramReturned"] = "ProgramReturned"
    output: dict[str, Any] | None = None


class MigrationRequired(Fact):
    """The program's code does not match the run's history."""

    type: Literal["MigrationRequired"] = "MigrationRequired"
    message: str


class MigrationResolved(Fact):
    type: Literal["MigrationResolved"] = "MigrationResolved"


class LogLine(Record):
    at: int
    level: str
    text: str
    attempt: int | None = None


class StepLogged(StepFact):
    """Log lines of a step. They do not change its state, and may come after it has ended."""

    type: Literal["StepLogged"] = "StepLogged"
    lines: tuple[LogLine, ...]
    dropped: int = 0
    """How many lines before these were dropped, because they came too fast."""


class ProgramLogged(Fact):
    type: Literal["ProgramLogged"] = "ProgramLogged"
    lines: tuple[LogLine, ...]
    dropped: int = 0
    cause: int
    """The `seq` of the result, or of the start, that the program was reacting to."""


class LogsFilled(Fact):
    """For the first time, lines did not fit in the run's budget."""

    type: Literal["LogsFilled"] = "LogsFilled"


AnyFact = Annotated[
    RunHeld
    | RunStarted
    | RunSuspended
    | RunResumed
    | CancelRequested
    | SuspensionLifted
    | RequeueRequested
    | SignalReceived
    | SignalRejected
    | Approved
    | Rejected
    | ReceiptsDropped
    | CompensationBegan
    | FinallyBegan
    | RunHalted
    | RunFinished
    | FanOpened
    | NodeAdded
    | StepHeld
    | StepCleared
    | AttemptStarted
    | AttemptProgressed
    | AttemptQueued
    | AttemptAdmitted
    | AttemptReleased
    | AttemptReentered
    | AttemptDeferred
    | AttemptResumed
    | SignalAwaited
    | SignalConsumed
    | StepRequeued
    | StepReopened
    | DeadlineChanged
    | StepReused
    | RetryScheduled
    | StepSucceeded
    | StepFailed
    | StepSkipped
    | StepCancelled
    | FailureTolerated
    | RouteChosen
    | CallMade
    | CompensationPlanned
    | StatePublished
    | UpdateAnswered
    | ProgramContinued
    | ProgramReturned
    | MigrationRequired
    | MigrationResolved
    | StepLogged
    | ProgramLogged
    | LogsFilled,
    Field(discriminator="type"),
]
