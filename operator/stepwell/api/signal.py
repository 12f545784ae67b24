"""The WorkflowSignal resource: a durable message to a run."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, WithJsonSchema

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.names import OBJECT_NAME_PATTERN
from stepwell.api.steps import Name, SignalName

PENDING, DELIVERED, REJECTED = "Pending", "Delivered", "Rejected"
NEEDS_ONE_ADDRESS = "a signal needs either `run`, or `workflow` with its concurrency `key`"


class SignalSpec(Model):
    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                {"rule": "self == oldSelf", "message": "a signal is immutable; send another under a new name"},
                {
                    "rule": "has(self.run) ? !has(self.workflow) && !has(self.key) : has(self.workflow)",
                    "message": NEEDS_ONE_ADDRESS,
                },
            ]
        }
    )

    run: str | None = Field(default=None, pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """The WorkflowRun that it is for, in this namespace."""
    workflow: str | None = Field(default=None, pattern=OBJECT_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """In place of `run`: it is for the unfinished run of this Workflow that holds `key`."""
    key: str | None = Field(default=None, max_length=limits.IDEMPOTENCY_KEY_LENGTH)
    """The run's concurrency key. Default: the empty key."""
    index: int | None = Field(default=None, ge=0, le=limits.ITEMS - 1)
    """The item of a `forEach` that it is for. An approval of an item needs it."""
    name: SignalName
    """Which signal this is. For an approval, the step's name."""
    payload: Annotated[Any, WithJsonSchema({})] = None
    """Any JSON value, up to 128 KiB. For an approval, the comment: as text, or as `{comment: TEXT}`."""
    event: Name | None = None
    """One of the step's `events`, in place of `ok`. For an approval, `approved` or `rejected`."""
    actor: str | None = Field(default=None, min_length=1, max_length=256)
    """Your own user name, as `kubectl auth whoami` shows it. An approval needs it."""
    groups: list[Annotated[str, Field(max_length=256)]] = Field(default_factory=list, max_length=200)
    """Groups of yours that an approval should count."""
    update: bool = False
    """It is for a program's `receive`, which may refuse it, and otherwise answers in `status.reply`."""


class SignalStatus(Model):
    phase: str | None = None
    """Pending; then Delivered, once it is stored in the run and, if it is an update, answered; or Rejected."""
    reason: str | None = None
    """Why it was rejected, or why an update has no answer, in one word."""
    message: str | None = None
    """The cause and the remedy."""
    reply: Annotated[Any, WithJsonSchema({})] = None
    """The answer to an update."""
