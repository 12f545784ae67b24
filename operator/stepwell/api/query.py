"""The WorkflowQuery resource: a question to the operator, which is answered in a dry run and never stored."""

from typing import Annotated

from pydantic import Field

from stepwell.api.base import Model
from stepwell.api.names import OBJECT_NAME_PATTERN
from stepwell.api.values import Object

NO_MIRROR = "NoMirror"

Name = Annotated[str, Field(pattern=OBJECT_NAME_PATTERN, max_length=253)]
Count = Annotated[int, Field(ge=0, lt=2**62)]


class QuerySpec(Model):
    operation: str
    """ListRuns, GetRun, ListEvents, ReadLarge or Query."""
    arguments: str = "{}"
    """A JSON object, as text."""
    answer: str | None = None
    """The operator sets it. JSON text that has `result`, or else `reason` and `message`."""


class ListRuns(Model):
    workflow: Name | None = None
    phase: str | None = Field(default=None, pattern="^[A-Za-z]+$")
    labels: str = Field(default="", max_length=4096)
    all_namespaces: bool = False
    payloads: bool = False
    limit: int = Field(default=500, ge=1)
    cursor: str = Field(default="", pattern=r"^([0-9]{1,13}_[-0-9a-zA-Z]{1,63})?$")


class GetRun(Model):
    run: str
    """A name, or WORKFLOW/KEY."""


class OfRun(Model):
    run: Name
    uid: str = Field(pattern="^[-0-9a-zA-Z]{1,63}$")


class ListEvents(OfRun):
    after: Count = 0
    limit: int = Field(default=500, ge=1)
    step: str | None = Field(default=None, pattern=r"^[^\x00]*$")


class ReadLarge(OfRun):
    """A piece of an event's data, or of the checkpoint that was taken at that event."""

    seq: Count
    checkpoint: bool = False
    offset: int = Field(default=0, ge=0, lt=2**30)


class Query(Model):
    run: Name
    name: str
    arguments: Object = Field(default_factory=dict)
