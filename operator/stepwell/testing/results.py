"""The read-only views of calls, steps and signals on which a test makes its assertions."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime

from stepwell.api.durations import to_datetime
from stepwell.api.signal import DELIVERED, PENDING
from stepwell.api.values import Json, Object
from stepwell.engine.state.step import StepState


@dataclass(frozen=True, kw_only=True)
class Call:
    """One call of an action or a worker, one start of a Job, or of a faked child run."""

    run: str
    step: str
    action: str | None
    attempt: int
    input: Object
    env: dict[str, str]
    """The variables that a Job's `env` gives as values."""
    key: str
    """The idempotency key."""
    at: datetime
    target: str | None = None
    """The action, Job, queue or Workflow that a program named."""


@dataclass(frozen=True, kw_only=True)
class StepResult:
    phase: str
    reason: str | None
    message: str | None
    event: str | None
    attempts: int
    deferrals: int
    deadline: str | None
    input: Object | None
    output: Json
    started_at: datetime | None
    finished_at: datetime | None
    run: str | None = None
    """The name of its child run."""

    @classmethod
    def of(cls, step: StepState) -> "StepResult":
        return cls(
            phase=step.shown_phase.value,
            reason=step.reason,
            message=step.message,
            event=step.event,
            attempts=step.attempts,
            deferrals=step.deferrals,
            deadline=step.lateness.value if step.lateness else None,
            input=deepcopy(step.input),
            output=deepcopy(step.output),
            started_at=None if step.started_at is None else to_datetime(step.started_at),
            finished_at=None if step.finished_at is None else to_datetime(step.finished_at),
            run=step.child,
        )


class Delivery:
    """What has become of a signal so far. For several votes, of the first that was not delivered."""

    def __init__(self, statuses: Callable[[], list[Object]]) -> None:
        self._statuses = statuses

    @property
    def phase(self) -> str:
        return str(self._status.get("phase", PENDING))

    @property
    def reason(self) -> str | None:
        return self._status.get("reason")

    @property
    def message(self) -> str | None:
        return self._status.get("message")

    @property
    def reply(self) -> Json:
        """The answer to an update."""
        return deepcopy(self._status.get("reply"))

    @property
    def _status(self) -> Object:
        statuses = self._statuses() or [{}]
        return next((each for each in statuses if each.get("phase") != DELIVERED), statuses[0])

    def __repr__(self) -> str:
        return f"<Delivery {': '.join(filter(None, (self.phase, self.reason, self.message)))}>"
