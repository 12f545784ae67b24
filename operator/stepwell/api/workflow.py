"""The Workflow resource: a definition that runs are started from."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.conditions import Condition
from stepwell.api.durations import Duration, Timeout
from stepwell.api.steps import FinalStep, Step
from stepwell.api.triggers import Trigger, TriggerStatus
from stepwell.api.values import Object


class Retention(Model):
    succeeded: Duration | None = None
    """For runs that succeeded. Default: the installation's."""
    failed: Duration | None = None
    """For all other finished runs. Default: the installation's."""


class Concurrency(Model):
    key: str = ""
    """Runs that give the same key share the limit. May hold templates that read `input`. Default: one key for all."""
    limit: int = Field(default=1, ge=1, le=1000)
    """How many of them may be unfinished at once. Default 1."""
    policy: Literal["Queue", "Skip", "Replace"] = "Queue"
    """What one run too many does: waits as Pending (default), ends as Skipped, or cancels the oldest."""
    scope: Literal["Workflow", "Version", "Namespace"] = "Workflow"
    """Whose runs share the key: this Workflow's (default), this version's, or those of all Workflows that say so."""


class Workspace(Model):
    mount_path: str = Field(pattern=r"^/[^:]+$")
    """Where each Job of the run finds the volume."""
    volume_claim_spec: dict[str, Any]
    """The spec of the PersistentVolumeClaim that is made for each run. No templates."""


_STEPS_OR_PROGRAM: Object = {
    "rule": "has(self.steps) != has(self.program)",
    "message": "a Workflow needs either steps or program",
}


class WorkflowSpec(Model):
    model_config = ConfigDict(json_schema_extra={"x-kubernetes-validations": [_STEPS_OR_PROGRAM]})

    description: str | None = None
    """What the workflow is for."""
    version: str | None = Field(default=None, min_length=1, max_length=limits.NAME_LENGTH)
    """A label by which runs can ask for this definition after it has been edited. The last 10 are kept."""
    input: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each input's JSON Schema, by name. An input is required unless it has a `default` or `optional: true`."""
    steps: list[Step] = Field(default_factory=list, min_length=1, max_length=limits.STEPS)
    """The steps. `after` and `next` order them."""
    program: str | None = Field(default=None, min_length=1, max_length=limits.NAME_LENGTH)
    """In place of `steps`: the name of a workflow that is written in Python, and loaded by the operator."""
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
    concurrency: Concurrency | None = None
    """Limits how many runs with one key are unfinished at once."""
    workspace: Workspace | None = None
    """A volume for each run, which all its Jobs share."""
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
    warnings: list[DefinitionError] | None = None
    """What is legal in the spec, but almost surely wrong. Runs can start all the same."""
    versions: list[KeptVersion] | None = None
    """The labelled definitions that can still be started, newest first."""
    triggers: list[TriggerStatus] | None = None
    """Each trigger's last and next slot."""
