"""The types that an action's author uses: its context, its errors and the results that it can return."""

import logging
import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Generic, Literal, Protocol, TypeAlias, TypeVar, cast

from pydantic import Field, TypeAdapter, ValidationError

from stepwell.actions.ports import Http, Mcp, Sql, Transaction
from stepwell.api.base import Model
from stepwell.api.durations import parse_duration
from stepwell.api.nodes import Node
from stepwell.api.steps import Name, SignalName
from stepwell.api.values import Json, Object, Path
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.state.reports import Awaiting, Deferral

Output = TypeVar("Output", covariant=True)
Span: TypeAlias = str | timedelta
NodeMode: TypeAlias = Literal["schedule", "record", "preview"]

STARTS_NO_CHILDREN = frozenset({"set", "log", "fail", "http", "sql", "mcp"})
"""Actions that never call `start_child`, so that a replay need not look for their children."""
STEP_LOGGER = logging.getLogger("stepwell.steps")
_REASON = re.compile(r"[A-Z][A-Za-z0-9]{0,62}")
_EVENT_NAME: TypeAdapter[str] = TypeAdapter(Name)
_SIGNAL_NAME: TypeAdapter[str] = TypeAdapter(SignalName)


class InvalidActionError(ValueError):
    """An action's code uses this API wrongly, so another attempt would not help."""


class ActionError(Exception):
    """A failure that the action understands. Any other exception is a retryable `ActionCrashed`.

    `work_done` says that the effect happened all the same, so the step counts as done for `compensate`.
    """

    def __init__(
        self,
        reason: str,
        message: str,
        *,
        retryable: bool,
        status: int | None = None,
        retry_after_ms: int = 0,
        work_done: bool = False,
    ) -> None:
        if not isinstance(reason, str) or not _REASON.fullmatch(reason):
            raise InvalidActionError(
                f"the reason {reason!r} cannot be a metric's label; write one fixed word of up to 63 letters and "
                f"digits, such as CardDeclined, and keep details for the message ({message})"
            )
        super().__init__(message)
        self.reason = reason
        self.message = str(message)
        self.retryable = retryable
        self.status = status
        self.retry_after_ms = retry_after_ms
        self.work_done = bool(work_done)


class RetryableError(ActionError):
    """The step's `retry` applies, and waits for at least `retry_after`."""

    def __init__(
        self, message: str, *, reason: str = "Failed", retry_after: Span | None = None, work_done: bool = False
    ) -> None:
        wait = 0 if retry_after is None else to_milliseconds("retry_after", retry_after, least=0)
        super().__init__(reason, message, retryable=True, retry_after_ms=wait, work_done=work_done)


class FinalError(ActionError):
    """Another attempt would not help. `retry_after` matters only if the step's `retry.when` overrules that."""

    def __init__(
        self, message: str, *, reason: str = "Failed", retry_after: Span | None = None, work_done: bool = False
    ) -> None:
        wait = 0 if retry_after is None else to_milliseconds("retry_after", retry_after, least=0)
        super().__init__(reason, message, retryable=False, retry_after_ms=wait, work_done=work_done)


class KeyConflictError(ActionError):
    """A 409 to a request with an idempotency key. The executor knows whether that request was a repeat."""


@dataclass(frozen=True)
class Event(Generic[Output]):
    """Returned in place of an output, to end the step with one of its declared events."""

    name: str
    output: Output | None = None

    def __post_init__(self) -> None:
        _check_name("Event", self.name, _EVENT_NAME, "one of the step's `events`")


@dataclass(frozen=True)
class Defer:
    """Returned to be called again later, as the same attempt. It uses no retry."""

    after: Span
    reason: str | None = None

    def __post_init__(self) -> None:
        self.as_outcome()

    def as_outcome(self) -> Deferral:
        return Deferral(to_milliseconds("Defer's after", self.after), None if self.reason is None else str(self.reason))


@dataclass(frozen=True)
class WaitForSignal:
    """Returned when the work is done and its result will come as a signal, whose payload is the step's output."""

    name: str
    timeout: Span | None = None

    def __post_init__(self) -> None:
        _check_name("WaitForSignal", self.name, _SIGNAL_NAME, "letters, digits and any of _ . : / -")
        self.as_outcome()

    def as_outcome(self) -> Awaiting:
        timeout = None if self.timeout is None else to_milliseconds("WaitForSignal's timeout", self.timeout)
        return Awaiting(self.name, timeout)


class SecretKey(Model):
    """One value of a Secret in the run's namespace."""

    name: str = Field(min_length=1)
    """The Secret's name."""
    key: str = Field(min_length=1)
    """The key within the Secret."""


class Offspring(Protocol):
    """How an action starts child runs, and adds nodes to its own run."""

    async def start_child(self, key: str, workflow: str, given: Object, version: str | None) -> str: ...

    def add_nodes(self, key: str, nodes: Sequence[Node | Object], mode: NodeMode) -> list[str]: ...


@dataclass(frozen=True, kw_only=True)
class ActionContext:
    namespace: str
    workflow: str
    run: str
    step: str
    attempt: int
    deferrals: int = 0
    idempotency_key: str
    read_secret: Callable[[str, str], Awaitable[str]]
    """Takes a declared Secret's name and key, or raises ActionError. What it returns is redacted from the outcome."""
    redact: Callable[[str], object] = str
    """Takes a secret that came from elsewhere, such as a token, and has it redacted as a Secret's value is."""
    logger: "logging.Logger | logging.LoggerAdapter[logging.Logger]" = STEP_LOGGER
    connectors: Mapping[str, object] = field(default_factory=dict)
    open_transaction: Transaction | None = None
    offspring: Offspring | None = None
    secret_places: tuple[Path, ...] = ()
    """Where `secret()` was filled into the input. Only built-in actions have any."""

    async def start_child(
        self,
        key: str,
        workflow: str,
        input: Object | None = None,  # noqa: A002 - as a run calls it
        version: str | None = None,
    ) -> str:
        """Start a run without waiting for it, and return its name. One key starts one child in a whole run."""
        return await self._offspring("start_child").start_child(key, workflow, input or {}, version)

    def add_nodes(self, key: str, nodes: Sequence[Node | Object], mode: NodeMode = "schedule") -> list[str]:
        """Check the nodes, and return their names in an order that they could run in.

        They join the run when this attempt's success is stored: to be run, or with `record` only to be looked at.
        `preview` adds nothing.
        """
        _check_name("add_nodes", key, _EVENT_NAME, "letters, digits, `-` and `_` for the key")
        return self._offspring("add_nodes").add_nodes(key, nodes, mode)

    def _offspring(self, call: str) -> Offspring:
        if self.offspring is None:
            raise InvalidActionError(f"{call} works only inside the operator; run this action as an `action` step")
        return self.offspring

    def connector(self, name: str) -> Any:
        if name not in self.connectors:
            raise InvalidActionError(f"no connector is named {name!r}; {suggest(name, self.connectors)}")
        return self.connectors[name]

    @property
    def http(self) -> Http:
        return cast(Http, self.connector("http"))

    @property
    def sql(self) -> Sql:
        return cast(Sql, self.connector("sql"))

    @property
    def mcp(self) -> Mcp:
        return cast(Mcp, self.connector("mcp"))

    @property
    def transaction(self) -> Transaction:
        if self.open_transaction is None:
            raise InvalidActionError("this action has no transaction; pass transaction= to @stepwell.action")
        return self.open_transaction


@dataclass(frozen=True)
class Action:
    signature: Signature
    call: Callable[[ActionContext, Any], Awaitable[Json | Event[Json] | Defer | WaitForSignal]] | None = None
    """Takes `with`, parsed by the signature. A pure or disabled action has none."""

    def using(self, connectors: Mapping[str, object]) -> "Action":
        if (call := self.call) is None:
            return self
        return Action(self.signature, lambda context, given: call(replace(context, connectors=connectors), given))


def _check_name(owner: str, name: object, form: TypeAdapter[str], wanted: str) -> None:
    try:
        form.validate_python(name, strict=True)
    except ValidationError as error:
        raise InvalidActionError(
            f"{owner}: {name!r} is not a name ({error.errors()[0]['msg']}); use {wanted}"
        ) from None


def to_milliseconds(subject: str, span: object, least: int = 1) -> int:
    if isinstance(span, timedelta):
        span = f"{max(0, -(-span // timedelta(milliseconds=1)))}ms"
    if not isinstance(span, str):
        raise InvalidActionError(f"{subject} is {span!r}, which has no unit; pass a timedelta, or text such as '90s'")
    try:
        milliseconds = parse_duration(span)
    except ValueError as error:
        raise InvalidActionError(f"{subject}: {error}") from None
    if milliseconds < least:
        raise InvalidActionError(f"{subject} must be longer than zero; pass a duration such as '90s'")
    return milliseconds
