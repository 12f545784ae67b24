"""What an action is, what it is given, and how it ends."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from stepwell.api.values import Json
from stepwell.engine.catalog import Signature


@dataclass(frozen=True, kw_only=True)
class ActionContext:
    namespace: str
    run: str
    step: str
    attempt: int
    idempotency_key: str
    read_secret: Callable[[str, str], Awaitable[str]]
    """Takes a Secret's name and key, or raises ActionError. What it returns is redacted from the outcome."""


class ActionError(Exception):
    """A failure that the action understands. Any other exception is a retryable `ActionCrashed`."""

    def __init__(
        self, reason: str, message: str, *, retryable: bool, status: int | None = None, retry_after_ms: int = 0
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.retryable = retryable
        self.status = status
        self.retry_after_ms = retry_after_ms


@dataclass(frozen=True)
class Event:
    """Returned in place of an output, to end the step with one of its declared events."""

    name: str
    output: Json = None


@dataclass(frozen=True)
class Action:
    signature: Signature
    call: Callable[[ActionContext, Any], Awaitable[Json | Event]] | None = None
    """Takes `with`, parsed by the signature's model. A pure action has none."""
