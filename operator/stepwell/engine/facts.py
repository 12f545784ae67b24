"""Everything that can happen in a run. Facts are stored and mirrored, so a released one never changes shape.

Times are milliseconds since 1970.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from stepwell.api.run import RunPhase


class Record(BaseModel):
    """Something that the engine stores."""

    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True, frozen=True)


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


class RunStarted(Intervention):
    type: Literal["RunStarted"] = "RunStarted"
    schedule: dict[str, str] | None = None
    workflow: str
    fingerprint: str
    version: str | None = None
    input: dict[str, Any]
    labels: dict[str, str] = Field(default_factory=dict)
    """The Workflow's labels, for the run's Jobs."""
    step_count: int
    deadline: int | None = None


class RunSuspended(Intervention):
    type: Literal["RunSuspended"] = "RunSuspended"
    generation: int


class RunResumed(Intervention):
    type: Literal["RunResumed"] = "RunResumed"
    generation: int


class CancelRequested(Intervention):
    type: Literal["CancelRequested"] = "CancelRequested"


class RunHalted(Fact):
    """Nothing new will start. The run ends this way once its running attempts have."""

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


class AttemptStarted(StepFact):
    type: Literal["AttemptStarted"] = "AttemptStarted"
    attempt: int
    input: dict[str, Any] | None = None
    container: dict[str, Any] | None = None
    deadline: int | None = None
    wake_at: int | None = None
    """Set for a sleep, which nothing executes."""
    size: int = 0


class AttemptProgressed(StepFact):
    type: Literal["AttemptProgressed"] = "AttemptProgressed"
    job: str | None = None
    """The Job that exists for this attempt."""
    reason: str | None = None
    message: str | None = None


class AttemptQueued(StepFact):
    type: Literal["AttemptQueued"] = "AttemptQueued"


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


class RetryScheduled(StepFact):
    type: Literal["RetryScheduled"] = "RetryScheduled"
    error: Failure
    wake_at: int
    disrupted: bool = False
    """The cluster took the attempt away, so it does not count against `maxAttempts`."""


class StepSucceeded(StepFact):
    type: Literal["StepSucceeded"] = "StepSucceeded"
    event: str
    output: Any = None
    size: int = 0


class StepFailed(StepFact):
    type: Literal["StepFailed"] = "StepFailed"
    event: str
    error: Failure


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


AnyFact = Annotated[
    RunHeld
    | RunStarted
    | RunSuspended
    | RunResumed
    | CancelRequested
    | RunHalted
    | RunFinished
    | AttemptStarted
    | AttemptProgressed
    | AttemptQueued
    | AttemptAdmitted
    | AttemptReleased
    | AttemptReentered
    | RetryScheduled
    | StepSucceeded
    | StepFailed
    | StepSkipped
    | StepCancelled
    | FailureTolerated
    | RouteChosen,
    Field(discriminator="type"),
]
