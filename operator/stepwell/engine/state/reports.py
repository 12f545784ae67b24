"""What the runtime tells the engine. A report becomes a fact only if it is about the attempt that is still open."""

from dataclasses import dataclass

from stepwell.api.nodes import Node
from stepwell.api.values import Json, as_message
from stepwell.engine.plan.plan import OK
from stepwell.engine.state.facts import Failure, LogLine


@dataclass(frozen=True)
class Batch:
    """The nodes that an action has added under one key, already checked."""

    key: str
    nodes: tuple[Node, ...]
    scheduled: bool


@dataclass(frozen=True)
class Success:
    output: Json = None
    event: str = OK
    batches: tuple[Batch, ...] = ()


@dataclass(frozen=True)
class Cached:
    """The preflight found an earlier run's result, and the step ends with it."""

    output: Json = None
    event: str = OK


@dataclass(frozen=True)
class PreflightPassed:
    """The step has its permit, and the cache has no result, so its first attempt may start."""


@dataclass(frozen=True)
class Fault:
    """Why an attempt failed, and whether to retry it. The part that is stored is a Failure."""

    reason: str
    message: str
    retryable: bool = False
    exit_code: int | None = None
    status: int | None = None
    retry_after: int = 0
    disrupted: bool = False
    """An eviction or a lost node ended the attempt."""
    work_done: bool = False
    """The effect happened, and only its result is lost or refused. The step counts as done for `compensate`."""

    def as_failure(self) -> Failure:
        return Failure(
            reason=self.reason, message=as_message(self.message), exit_code=self.exit_code, status=self.status
        )


def invalid_output(message: str) -> Fault:
    """The work succeeded, and what it gave cannot be used."""
    return Fault("InvalidOutput", message, work_done=True)


def lost_output(message: str) -> Fault:
    """The work succeeded, and what it gave cannot be read."""
    return Fault("OutputLost", message, retryable=True, work_done=True)


@dataclass(frozen=True)
class Deferral:
    """Call the action again after `delay`, under the same attempt number."""

    delay: int
    message: str | None = None


@dataclass(frozen=True)
class Awaiting:
    """The action's work is done. The step ends with the next signal of this name."""

    signal: str
    timeout: int | None = None


@dataclass(frozen=True)
class Progress:
    job: str | None = None
    reason: str | None = None
    """Why the attempt is stuck, if it is."""
    message: str | None = None
    child: str | None = None
    claim: str | None = None
    """What the executor must know of a worker's claim after a restart. It is never shown."""


@dataclass(frozen=True)
class Queued:
    """The attempt cannot begin yet. Its timeout does not run meanwhile."""

    message: str = "waiting for a free slot in the operator"


@dataclass(frozen=True)
class Admitted:
    """A queued attempt has begun."""


@dataclass(frozen=True)
class Orphaned:
    """The attempt was running in a process that is gone."""

    crashes: int
    """The step's count of crashes when this was found. If that has grown since, this crash is already counted."""


@dataclass(frozen=True)
class Released:
    """Its operator is shutting down, and will have ended or dropped the attempt by `until`."""

    until: int


@dataclass(frozen=True)
class TakenOver:
    """A released attempt's `until` has passed, so this operator runs it."""


@dataclass(frozen=True)
class Line:
    """An action has logged this."""

    level: str
    text: str


@dataclass(frozen=True)
class Logged:
    """The lines since the last such report. `dropped` counts earlier ones that were not kept."""

    lines: tuple[LogLine, ...]
    dropped: int = 0


Outcome = Success | Fault | Deferral | Awaiting | Cached | PreflightPassed
Update = Progress | Queued | Admitted | Line
ReportBody = Outcome | Update | Orphaned | Released | TakenOver | Logged


@dataclass(frozen=True)
class Report:
    """What an executor says about one attempt. It may be late, or repeated."""

    step: str
    attempt: int
    at: int
    body: ReportBody
    deferrals: int = 0
    """How often the attempt has deferred. It tells apart the calls of one attempt."""
