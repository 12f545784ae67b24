"""Work that an action adds to its own run."""

from typing import Any

from pydantic import Field

from stepwell.api.base import Model
from stepwell.api.durations import Timeout
from stepwell.api.steps import Name, Retry


class Node(Model):
    name: Name
    """Unique under its key. The run shows the node as KEY/NAME."""
    action: str
    """The registered action to call."""
    input: dict[str, Any] = Field(default_factory=dict)
    """What the action is called with. It is data: templates in it are not rendered."""
    after: list[str] = Field(default_factory=list)
    """Start when these nodes, of the same key, have succeeded."""
    retry: Retry = Retry()
    """Whether, and when, to try again after a failure."""
    timeout: Timeout | None = None
    """For each attempt. Default 5m."""
