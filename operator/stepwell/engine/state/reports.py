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
    """A held step ends with an earlier run's result."""

    output: Json = None
    event: str = OK


@dataclass(frozen=True)
class PreflightPassed:
    """A held step may go on to its attempts."""


@dataclass(frozen=True)
class Fault:
    reason: str
    message: str
    retryable: bool = False
    exit_code: int | None = None
    status: int | None = None
    retry_after: int = 0
    disrupted: bool = False
    """The cluster took the attempt away: an eviction, or a lost node."""

    def as_failure(self) -> Failure:
        return Failure(
            reason=self.reason, message=as_message(self.message), exit_code=self.exit_code, status=self.status
        )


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
    """The wait is over."""


@dataclass(frozen=True)
class Orphaned:
    """The attempt was running in a process that is gone."""

    crashes: int
    """How many had been counted when that was found. If more have been since, so has this one."""


@dataclass(frozen=True)
class Released:
    """Its operator is shutting down, and will have ended or dropped the attempt by `until`."""

    until: int


@dataclass(frozen=True)
class TakenOver:
    """That time has come."""


@dataclass(frozen=True)
class Line:
    """An action has logged this."""

    level: str
    text: str


@dataclass(frozen=True)
class Logged:
    """The lines since the last such report, but for the first `dropped` of them."""

    lines: tuple[LogLine, ...]
    dropped: int = 0


Outcome = Success | Fault | Deferral | Awaiting | Cached | PreflightPassed
Update = Progress | Queued | Admitted | Line
ReportBody = Outcome | Update | Orphaned | Released | TakenOver | Logged


@dataclass(frozen=True)
class Report:
    step: str
    attempt: int
    at: int
    body: ReportBody
    deferrals: int = 0
    """Tells apart the looks of one attempt."""
