"""Kubernetes conditions, which `kubectl wait` understands."""

from typing import Literal

from stepwell.api.base import Model
from stepwell.api.durations import format_time
from stepwell.api.values import Object


class Condition(Model):
    type: str
    """What is being stated."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: str
    """The cause, in one word."""
    message: str
    """The cause, for people."""
    last_transition_time: str
    """When `status` last changed."""


def condition(name: str, holds: bool | None, reason: str, message: str, since: int) -> Object:
    return {
        "type": name,
        "status": "Unknown" if holds is None else str(holds),
        "reason": reason,
        "message": message,
        "lastTransitionTime": format_time(since, "seconds"),
    }
