"""The WorkflowRun resource: one execution of a Workflow."""

from enum import StrEnum
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.conditions import Condition
from stepwell.api.names import OBJECT_NAME_PATTERN
from stepwell.api.triggers import Slot
from stepwell.api.values import Object, present

_REPLAY_HAS_NO_SCHEDULE = "a replay takes the schedule of its source; leave `schedule` out"
_STEP_GOES_WITH_FROM = "`replay.from: Step` and `replay.step` go together; give both, or neither"
_ONE_DEFINITION = "`replay.definition: Current` and `version` each choose the definition; give one of them"
_IMMUTABLE = ("workflow", "version", "input", "schedule", "replay", "priority", "parent", "metadata", "backfill")

# One field manager owns the whole value, which makes each write far cheaper for the API server.
Atomic = Annotated[dict[str, Any], Field(json_schema_extra={"x-kubernetes-map-type": "atomic"})]


_BAD_METADATA_KEY = f"a key of metadata must have 1 to {limits.METADATA_KEY_LENGTH} characters"
_METADATA_RULE: Object = {
    "rule": f"self.all(key, size(key) > 0 && size(key) <= {limits.METADATA_KEY_LENGTH})",
    "message": _BAD_METADATA_KEY,
}


def _checked_keys(pairs: dict[str, str]) -> dict[str, str]:
    if not all(0 < len(key) <= limits.METADATA_KEY_LENGTH for key in pairs):
        raise ValueError(_BAD_METADATA_KEY)
    return pairs


RunMetadata = Annotated[
    dict[str, Annotated[str, Field(max_length=limits.METADATA_VALUE_LENGTH)]],
    Field(max_length=limits.METADATA_PAIRS, json_schema_extra={"x-kubernetes-validations": [_METADATA_RULE]}),
    AfterValidator(_checked_keys),
]


class RunPhase(StrEnum):
    PENDING = "Pending"
    RUNNING = "Running"
    WAITING = "Waiting"
    SUSPENDED = "Suspended"
    COMPENSATING = "Compensating"
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"
    CANCELLED = "Cancelled"
    SKIPPED = "Skipped"


FINAL_PHASES = (RunPhase.SUCCEEDED, RunPhase.FAILED, RunPhase.CANCELLED, RunPhase.SKIPPED)


class StepPhase(StrEnum):
    PENDING = "Pending"
    RUNNING = "Running"
    WAITING = "Waiting"
    RETRYING = "Retrying"
    DEFERRED = "Deferred"
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"
    SKIPPED = "Skipped"
    CANCELLED = "Cancelled"


class Lateness(StrEnum):
    ON_TIME = "OnTime"
    DUE_SOON = "DueSoon"
    OVERDUE = "Overdue"
    ESCALATED = "Escalated"


def _immutable(field: str) -> Object:
    return {
        "rule": f"has(self.{field}) == has(oldSelf.{field}) && (!has(self.{field}) || self.{field} == oldSelf.{field})",
        "fieldPath": f".{field}",
        "message": f"{field} is immutable; create a new WorkflowRun under another name",
    }


_CANCEL_IS_FINAL: Object = {
    "rule": "!has(oldSelf.cancel) || !oldSelf.cancel || (has(self.cancel) && self.cancel)",
    "fieldPath": ".cancel",
    "message": "cancel cannot be taken back; create a new WorkflowRun under another name",
}


_REPLAY_RULES: list[Object] = [
    {"rule": f"!has(self.replay) || {rule}", "message": message}
    for rule, message in (
        ("!has(self.schedule)", _REPLAY_HAS_NO_SCHEDULE),
        ("has(self.replay.step) == (has(self.replay.from) && self.replay.from == 'Step')", _STEP_GOES_WITH_FROM),
        ("!has(self.version) || !has(self.replay.definition) || self.replay.definition != 'Current'", _ONE_DEFINITION),
    )
]


def broken_replay_rule(spec: Object) -> str | None:
    """The same rules, for a spec that no API server checks."""
    if not isinstance(replay := spec.get("replay"), dict):
        return None
    if "schedule" in spec:
        return _REPLAY_HAS_NO_SCHEDULE
    if ("step" in replay) != (replay.get("from") == "Step"):
        return _STEP_GOES_WITH_FROM
    return _ONE_DEFINITION if "version" in spec and replay.get("definition") == "Current" else None


def replay_spec(run: str, from_: str | None, step: str | None, current: bool, allow_irreversible: bool) -> Object:
    """`spec.replay` from the arguments of a call, where naming a step is enough to replay from it."""
    wanted = {"run": run, "from": from_ or ("Start" if step is None else "Step"), "step": step}
    return present(wanted | {"definition": "Current" if current else None, "allowIrreversible": allow_irreversible})


class Replay(Model):
    run: str = Field(pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """A finished run of the same Workflow, in the cluster or in the mirror."""
    from_: Literal["Start", "Failure", "Step", "Compensation"] = Field(default="Start", alias="from")
    """`Start` (default) runs everything again. `Failure` keeps the results of steps that succeeded and were not
    compensated. `Step` also runs `step` again. `Compensation` retries only the compensations that failed."""
    step: str | None = Field(default=None, min_length=1, max_length=256)
    """With `from: Step`: the step, or item, to run again, with all that follows it."""
    definition: Literal["Source", "Current"] = "Source"
    """`Source` (default) uses the definition that the replayed run had. `Current` uses the Workflow as it is now."""
    allow_irreversible: bool = False
    """Go ahead even if an irreversible step would be repeated."""


class Parent(Model):
    run: str = Field(pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """The run that started this one."""
    uid: str = Field(max_length=limits.NAME_LENGTH)
    """Its UID."""
    step: str = Field(max_length=256)
    """The step, or item, that did."""
    depth: int = Field(ge=1, le=limits.CHILD_DEPTH)
    """1 for a child, 2 for a grandchild."""
    waits: bool = False
    """The step waits for this run."""
    cleanup: bool = False
    """It is part of the parent's compensation or `finally`, which cancelling the parent does not stop."""
    started_by: list[Annotated[str, Field(max_length=256)]] = Field(default_factory=list, max_length=limits.STARTERS)
    """Who started the runs that this one descends from."""


class RunSpec(Model):
    model_config = ConfigDict(
        json_schema_extra={"x-kubernetes-validations": [*map(_immutable, _IMMUTABLE), _CANCEL_IS_FINAL, *_REPLAY_RULES]}
    )

    workflow: str = Field(pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """The Workflow to run, in this namespace. Immutable."""
    version: str | None = Field(default=None, min_length=1, max_length=limits.NAME_LENGTH)
    """Run the definition that had this `version`, not the current one. Immutable."""
    input: Atomic = Field(default_factory=dict)
    """Values for the Workflow's inputs, up to 128 KiB. In a replay, those to change. Immutable."""
    schedule: Slot | None = None
    """The slot that the run is for. Triggers and `stepwell backfill` set it. Immutable."""
    backfill: bool = False
    """Queue for the concurrency key whatever the policy, and never be replaced. `stepwell backfill` sets it, and it is
    allowed only on a trigger's own run for a past slot. Immutable."""
    replay: Replay | None = None
    """Run an earlier run again. Immutable."""
    priority: int = Field(default=0, ge=-(2**31), le=2**31 - 1)
    """Of the runs that `concurrency` has queued, the highest starts first. Default 0. Immutable."""
    parent: Parent | None = None
    """The operator sets it on a child run. Immutable."""
    metadata: RunMetadata = Field(default_factory=dict)
    """Free-form text pairs, which expressions read as `run.metadata`. Children and replays inherit them. Immutable."""
    suspend: bool = False
    """Start nothing new. What is running goes on, and so does the run's timeout."""
    cancel: bool = False
    """Stop the run. It cannot be taken back."""
    note: str | None = Field(default=None, max_length=limits.MESSAGE_LENGTH)
    """Why the run was started, suspended, resumed or cancelled. Set it in the same change."""

    @property
    def has_own_definition(self) -> bool:
        """False for a replay that uses its source's."""
        return self.replay is None or self.version is not None or self.replay.definition == "Current"


class RunStatus(Model):
    phase: str | None = None
    """Pending, Running, Waiting, Suspended or Compensating; at the end, Succeeded, Failed, Cancelled or Skipped."""
    reason: str | None = None
    """Why the run is held or has failed, in one word."""
    message: str | None = None
    """What the run is doing, or why it failed."""
    started_by: str | None = None
    """Who created the run; `unknown` if the operator was down then."""
    suspended_by: str | None = None
    """Who last suspended it."""
    resumed_by: str | None = None
    """Who last resumed it."""
    cancelled_by: str | None = None
    """Who cancelled it."""
    replay_of: str | None = None
    """The run that this one replays."""
    parent: str | None = None
    """The run that started this one."""
    open_approvals: int | None = None
    """How many gates wait for a decision."""
    progress: str | None = None
    """Steps done, out of all steps."""
    started_at: str | None = None
    """When the run left Pending."""
    finished_at: str | None = None
    """When the run ended."""
    duration: str | None = None
    """How long the run took, once it has ended."""
    version: str | None = None
    """The label of the definition that the run uses."""
    fingerprint: str | None = None
    """The hash of the definition that the run uses."""
    program: str | None = None
    """The program that decides the run, if it has no graph."""
    published: Annotated[Any, WithJsonSchema({})] = None
    """What the program last gave to `publish_state`."""
    output: Atomic | None = None
    """The Workflow's `output`, once the run has succeeded."""
    conditions: list[Condition] | None = None
    """`Finished` and `Succeeded`, for `kubectl wait`."""
    steps: Atomic | None = None
    """Each step's phase, reason, message, event, attempts, output, startedAt and finishedAt, by name. Past 100
    steps, only the active, the failed and the latest are listed."""
    state: str | None = None
    """The engine's own record of the run. Opaque."""
