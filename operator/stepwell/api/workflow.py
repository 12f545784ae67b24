"""The Workflow resource: a definition that runs are started from."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.conditions import Condition
from stepwell.api.durations import Duration, Timeout
from stepwell.api.job import Job
from stepwell.api.triggers import Trigger, TriggerStatus

END = "end"
STEP_KINDS = ("action", "job", "sleep")
NAME_PATTERN = r"^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$"

Name = Annotated[str, Field(pattern=NAME_PATTERN, max_length=limits.NAME_LENGTH)]


class Route(Model):
    event: str = "ok"
    """The event that this route is for: `ok` (default), `error`, `timeout`, or one of the step's `events`."""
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
    """How many attempts, the first included. Default 1."""
    backoff: Backoff = Backoff()
    """The waits between attempts."""
    when: str | None = None
    """A CEL condition on `error` that decides whether to retry, in place of the usual judgement."""


class Step(Model):
    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                {
                    "rule": " + ".join(f"(has(self.{kind}) ? 1 : 0)" for kind in STEP_KINDS) + " == 1",
                    "message": f"a step needs exactly one of: {', '.join(STEP_KINDS)}",
                }
            ]
        }
    )

    name: Name
    """Letters, digits, `-` and `_`. Expressions write `-` as `_`."""
    action: str | None = None
    """Runs this registered coroutine inside the operator: `set`, `log`, `fail` or `http`."""
    job: Job | None = None
    """Runs a container, as one Job for each attempt."""
    sleep: str | None = None
    """Waits this long, such as `90s` or `7d`. May be a template."""
    with_: dict[str, Any] | None = Field(default=None, alias="with")
    """The step's input, with templates. A Job finds it as JSON in $STEPWELL_INPUT."""
    after: list[str] = Field(default_factory=list)
    """Start when all of these steps have succeeded."""
    next: list[Route] = Field(default_factory=list)
    """Where to go when the step ends. The first route that matches wins."""
    events: list[Name] = Field(default_factory=list)
    """Events that the step may end with in place of `ok`. Each needs a route."""
    when: str | None = None
    """A CEL condition. If it is false, the step is skipped and the flow carries on."""
    continue_on_error: bool = False
    """Carry on after a failure that no route handles."""
    retry: Retry = Retry()
    """Whether, and when, to try again after a failure."""
    timeout: Timeout | None = None
    """For each attempt. Default: 5m for an action, and none otherwise."""
    output_schema: dict[str, Any] | None = None
    """A JSON Schema that the output must match."""


class Retention(Model):
    succeeded: Duration | None = None
    """For runs that succeeded. Default: the installation's."""
    failed: Duration | None = None
    """For all other finished runs. Default: the installation's."""


class WorkflowSpec(Model):
    description: str | None = None
    """What the workflow is for."""
    version: str | None = Field(default=None, min_length=1, max_length=limits.NAME_LENGTH)
    """A label by which runs can ask for this definition after it has been edited. The last 10 are kept."""
    input: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each input's JSON Schema, by name. An input is required unless it has a `default` or `optional: true`."""
    steps: list[Step] = Field(min_length=1, max_length=limits.STEPS)
    """The steps. `after` and `next` order them."""
    start: list[str] | None = Field(default=None, min_length=1)
    """The steps to begin with. Default: the first step if any step has a route for success, and otherwise every
    step that nothing leads to."""
    output: dict[str, Any] | None = None
    """Templates that are evaluated into the run's `status.output` when it succeeds."""
    timeout: Timeout | None = None
    """For the whole run, from when it starts."""
    triggers: list[Trigger] = Field(default_factory=list, max_length=limits.TRIGGERS)
    """Schedules that start runs."""
    retention: Retention = Retention()
    """How long finished runs stay in the cluster."""
    service_account_name: str | None = None
    """The service account of the Job steps' Pods."""
    strict: bool = False
    """Also refuse paths that do not route to `end`, and fan-outs that never join."""


class DefinitionError(Model):
    path: str
    """The field at fault."""
    code: str
    """The kind of mistake, such as `UnknownStep`."""
    message: str
    """The cause and the remedy."""


class KeptVersion(Model):
    version: str
    """The label."""
    fingerprint: str
    """The definition that it stands for."""
    generation: int
    """The Workflow's generation that had it."""


class WorkflowStatus(Model):
    observed_generation: int | None = None
    """The generation that this status describes."""
    fingerprint: str | None = None
    """The hash of the spec, which identifies the definition."""
    conditions: list[Condition] | None = None
    """`Ready` says whether runs can start."""
    errors: list[DefinitionError] | None = None
    """What is wrong with the spec."""
    versions: list[KeptVersion] | None = None
    """The labelled definitions that can still be started, newest first."""
    triggers: list[TriggerStatus] | None = None
    """Each trigger's last and next slot."""
