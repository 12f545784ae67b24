"""The Workflow resource: a definition that runs are started from."""

from typing import Any

from pydantic import Field

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.conditions import Condition
from stepwell.api.durations import Duration, Timeout
from stepwell.api.steps import FinalStep, Step
from stepwell.api.triggers import Trigger, TriggerStatus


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
    finally_: list[FinalStep] = Field(default_factory=list, alias="finally", max_length=limits.FINAL_STEPS)
    """Steps that run in order at the end, however the run went, and after any compensation."""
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
