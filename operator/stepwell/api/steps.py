"""A step, and the parts that only steps have."""

from enum import StrEnum
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, WithJsonSchema

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.durations import Duration, Timeout
from stepwell.api.job import Job
from stepwell.api.names import OBJECT_NAME_PATTERN


class StepKind(StrEnum):
    """What a step does. Each value is the name of the field that makes a step that kind."""

    ACTION = "action"
    JOB = "job"
    SLEEP = "sleep"
    SIGNAL = "signal"
    APPROVAL = "approval"
    WORKFLOW = "workflow"
    EXTERNAL = "external"


END = "end"
STEP_KINDS = tuple(kind.value for kind in StepKind)
COMPENSATION_KINDS = (StepKind.ACTION.value, StepKind.JOB.value, StepKind.WORKFLOW.value)
DEFAULT_PARALLELISM = 100
NAME_PATTERN = r"^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$"

Name = Annotated[str, Field(pattern=NAME_PATTERN, max_length=limits.NAME_LENGTH)]
SignalName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.:/-]*$", max_length=limits.SIGNAL_NAME_LENGTH)]


def checked_key(key: str) -> str:
    if not 0 < len(key) <= limits.IDEMPOTENCY_KEY_LENGTH or not key.isprintable() or key != key.strip():
        remedy = f"give 1 to {limits.IDEMPOTENCY_KEY_LENGTH} printable characters, with no space at either end"
        raise ValueError(f"{key[:80]!r} is not a key; {remedy}")
    return key


def _exactly_one_of(subject: str, kinds: tuple[str, ...]) -> ConfigDict:
    rule = " + ".join(f"(has(self.{kind}) ? 1 : 0)" for kind in kinds) + " == 1"
    message = f"{subject} needs exactly one of: {', '.join(kinds)}"
    return ConfigDict(json_schema_extra={"x-kubernetes-validations": [{"rule": rule, "message": message}]})


class Route(Model):
    event: str = "ok"
    """The event that it is for: `ok` (default), `error`, `timeout`, `rejected`, or one of the step's `events`."""
    when: str | None = None
    """A CEL condition. It may read the step's `output` and `error`."""
    to: list[str] = Field(min_length=1)
    """The steps to start. `end` ends this path."""
    recovery: Literal["Compensation", "Undo"] | None = None
    """Labels this route in the run's history."""


class Backoff(Model):
    initial: Duration = "1s"
    """The wait before the first retry. Default 1s."""
    factor: float = Field(default=2, ge=1, le=1000)
    """What each wait is multiplied by. Default 2."""
    max: Duration | None = None
    """The longest wait. Default 5m, or `initial` if that is longer."""
    jitter: float = Field(default=0.2, ge=0, le=1)
    """Each wait varies by up to this fraction, either way. Default 0.2."""


class Retry(Model):
    max_attempts: int = Field(default=1, ge=1)
    """How many attempts, the first included. Default 1; with `within`, as many as fit."""
    backoff: Backoff = Backoff()
    """The waits between attempts."""
    when: str | None = None
    """A CEL condition that decides whether to retry, in place of the usual judgement. One that reads `output` and not
    `error` is asked after a success too, and fails the attempt with OutputRejected if it holds."""
    within: Timeout | None = None
    """Bounds all the attempts and the waits between them, from the start of the first."""

    @property
    def attempt_limit(self) -> int | None:
        """None if only `within` bounds the attempts."""
        return None if self.within and "max_attempts" not in self.model_fields_set else self.max_attempts


class Notification(Model):
    action: str
    """The action to call."""
    with_: dict[str, Any] | None = Field(default=None, alias="with")
    """Its input, with templates."""
    retry: Retry = Retry()
    """Whether, and when, to try again. A notification that fails for good leaves the gate open."""
    timeout: Timeout | None = None
    """For each attempt. Default 5m."""


class Approvers(Model):
    users: list[str] = Field(default_factory=list)
    """Kubernetes user names."""
    groups: list[str] = Field(default_factory=list)
    """Kubernetes groups. A member's signal must list the group in its `groups`."""


class Approval(Model):
    message: str | None = None
    """The question, shown in the run's status. May hold templates."""
    approvers: Approvers = Approvers()
    """Who may decide. Default: whoever may create a WorkflowSignal. No templates."""
    quorum: int = Field(default=1, ge=1, le=100)
    """How many different people must approve. Default 1. One rejection rejects."""
    self_approval: bool = True
    """If false, whoever started the run cannot vote. Default true."""
    notify: Notification | None = None
    """Runs when the gate opens."""


class SignalWait(Model):
    name: SignalName | None = None
    """The name of the WorkflowSignal to wait for. Default: the step's."""


class ChildWorkflow(Model):
    name: str
    """The Workflow to run, in this namespace. No templates."""
    version: str | None = Field(default=None, min_length=1, max_length=limits.NAME_LENGTH)
    """Run the definition that had this `version`, not the current one. No templates."""
    wait: bool = True
    """Wait for the child, and take its output (default). Otherwise the output is `{run}`, the child's name."""


class External(Model):
    queue: str = Field(pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """The queue, in this namespace, that workers claim the step from."""
    claim_timeout: Timeout = "30s"
    """A claim that is not renewed for this long is offered again. Default 30s."""


class StepConcurrency(Model):
    key: str
    """Steps in this namespace that give the same key share the limit. May hold templates."""
    limit: int = Field(default=1, ge=1, le=1000)
    """How many of them may be under way at once. Default 1."""


class Cache(Model):
    key: str
    """Reuse the output that this step gave for the same key in an earlier run. May hold templates."""
    max_age: Timeout | None = None
    """Reuse no output that is older than this."""


class Compensation(Model):
    model_config = _exactly_one_of("a compensation", COMPENSATION_KINDS)

    action: str | None = None
    """Undoes the step with this action."""
    job: Job | None = None
    """Undoes the step with a container."""
    workflow: ChildWorkflow | None = None
    """Undoes the step with a child run."""
    with_: dict[str, Any] | None = Field(default=None, alias="with")
    """Its input. Templates may also read the step itself, `run.outcome` and `run.failure`."""
    retry: Retry = Retry()
    """Whether, and when, to try again after a failure."""
    timeout: Timeout | None = None
    """For each attempt. The run's own timeout does not apply."""


class Deadline(Model):
    within: Timeout
    """The step is overdue this long after it first started. It is not stopped."""
    due_soon: Timeout | None = None
    """It shows as DueSoon this long before that."""
    escalate: str | None = None
    """A step to start once it is overdue. Nothing else may lead to that step."""


class FinalStep(Model):
    model_config = _exactly_one_of("a step", STEP_KINDS)

    name: Name
    """Letters, digits, `-` and `_`. Expressions write `-` as `_`."""
    action: str | None = None
    """Runs this registered coroutine inside the operator, such as `set`, `log`, `fail`, `http`, `sql` or `mcp`."""
    job: Job | None = None
    """Runs a container, as one Job for each attempt."""
    sleep: str | None = None
    """Waits this long, such as `90s` or `7d`, or until a time, such as `2030-01-02T09:00:00Z`. May be a template."""
    signal: SignalWait | None = None
    """Waits for a WorkflowSignal, whose payload becomes the output."""
    approval: Approval | None = None
    """Waits for people to approve or reject."""
    workflow: ChildWorkflow | None = None
    """Starts a child run, with `with` as its input."""
    external: External | None = None
    """Waits for an outside worker to claim and complete it."""
    for_each: Annotated[Any, WithJsonSchema({})] = None
    """A list, or a template that gives one. The step runs once for each `item` (and `index`), up to 10,000."""
    parallelism: int | None = Field(default=None, ge=1, le=limits.ITEMS)
    """How many items of `forEach` may be under way at once. Default 100."""
    concurrency: StepConcurrency | None = None
    """Limits how many steps with one key are under way at once, across runs."""
    cache: Cache | None = None
    """Reuses an earlier run's output."""
    with_: dict[str, Any] | None = Field(default=None, alias="with")
    """The step's input, with templates. A Job finds it as JSON in $STEPWELL_INPUT."""
    when: str | None = None
    """A CEL condition. If it is false, the step is skipped and the flow carries on."""
    continue_on_error: bool = False
    """Carry on after a failure that no route handles."""
    retry: Retry = Retry()
    """Whether, and when, to try again after a failure."""
    timeout: Timeout | None = None
    """For each attempt. Default: 5m for an action, the installation's for a Job, and none otherwise."""
    output_schema: dict[str, Any] | None = None
    """A JSON Schema that the output must match. Its `type` also chooses how a Job's text is read."""
    idempotency_key: str | None = None
    """A template that replaces the key that an action, a Job or a worker is given, so that it can hold across runs."""


class Step(FinalStep):
    after: list[str] = Field(default_factory=list)
    """Start when all of these steps have succeeded."""
    next: list[Route] = Field(default_factory=list)
    """Where to go when the step ends. The first route that matches wins."""
    events: list[Name] = Field(default_factory=list)
    """Events that a signal or an action may end the step with, in place of `ok`. Each needs a route."""
    deadline: Deadline | None = None
    """When the step counts as late."""
    compensate: Compensation | None = None
    """How to undo the step, if it succeeded and the run then fails or is cancelled."""
    irreversible: bool = False
    """Refuse a replay that would repeat this step, unless it is allowed to. Excludes `compensate`."""


def kinds_of(step: Step) -> list[StepKind]:
    """The kinds whose fields are set. A valid step has exactly one."""
    return [kind for kind in StepKind if getattr(step, kind) is not None]


def kind_of(step: Step) -> StepKind | None:
    return next(iter(kinds_of(step)), None)


_BLANK = Step(name="blank")


def unchecked_step(**fields: Any) -> Step:
    """For a name that no user could give. `model_construct` would inspect each default factory, every time."""
    return _BLANK.model_copy(update=fields)
