"""Builds and checks the commands behind a program's calls. A mistake raises ValueError, the same in every replay."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict

from pydantic import ValidationError

from stepwell.actions.base import Span, to_milliseconds
from stepwell.api import limits
from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.job import Job
from stepwell.api.names import digest, is_object_name
from stepwell.api.steps import Step, checked_key
from stepwell.api.values import BadValueError, Json, Object, check_value, present, to_json
from stepwell.engine.definition.actions import describe_fields
from stepwell.engine.definition.problems import Problem, suggest, summarise
from stepwell.engine.definition.programs import call_site
from stepwell.engine.plan.step_path import call_name
from stepwell.engine.state.facts import Call, Failure
from stepwell.engine.state.reports import Fault, Success

_LABEL_LENGTH = 48


class StepError(Exception):
    """A call has failed, and its retries are used up."""

    def __init__(self, step: str, failure: Failure, attempts: int) -> None:
        tries = f" after {attempts} attempts" if attempts > 1 else ""
        super().__init__(f"step {step!r} failed{tries} ({failure.reason}): {failure.message}")
        self.step, self.attempts = step, attempts
        self.reason, self.message = failure.reason, failure.message
        self.status, self.exit_code = failure.status, failure.exit_code
        self._failure = failure

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a state which holds one can be copied."""
        return type(self), (self.step, self._failure, self.attempts)


@dataclass(frozen=True, kw_only=True)
class Undo:
    """How to undo a call: with exactly one of an action, a declared Job or a child Workflow."""

    action: str | None = None
    job: str | None = None
    workflow: str | None = None
    input: Object | None = None
    retry: int | Object | None = None
    timeout: Span | None = None

    def __post_init__(self) -> None:
        if [self.action, self.job, self.workflow].count(None) != 2:
            raise ValueError("Undo needs exactly one of action=, job= and workflow=")


Compensation: TypeAlias = Undo | Callable[[Any], Undo]


class Options(TypedDict, total=False):
    name: str
    """What the run shows the call as, before its number."""
    retry: int | Object | None
    """A number of attempts, or a step's `retry`."""
    timeout: Span | None
    compensate: Compensation | None
    """A function is given the call's output."""
    irreversible: bool
    idempotency_key: str
    events: Sequence[str]
    """With these, the call gives an Event in place of its output."""


@dataclass(frozen=True)
class Command:
    call: Call
    input: Object
    label: str
    compensation: Callable[[Any], "Command"] | None = None
    result: Success | Fault | None = None
    """Set for a call that the program runs itself, such as a side effect."""

    @property
    def name(self) -> str:
        return call_name(self.label, self.call.number)


def as_json(subject: str, value: object, limit: int) -> Json:
    """A copy as it would come back from any store: tuples are lists, and keys are sorted."""
    try:
        check_value(plain := _without_tuples(value), limit)
    except BadValueError as error:
        raise ValueError(error.describe(subject)) from None
    return json.loads(json.dumps(plain, sort_keys=True))


def _without_tuples(value: object, depth: int = 0) -> Json:
    if depth > limits.NESTING:
        return value
    if isinstance(value, dict):
        return {key: _without_tuples(item, depth + 1) for key, item in value.items()}
    return [_without_tuples(item, depth + 1) for item in value] if isinstance(value, list | tuple) else value


def as_object(subject: str, value: object, limit: int) -> Object:
    if value is not None and not isinstance(value, dict):
        raise ValueError(f"{subject} is a {type(value).__name__}; pass a dict")
    return dict(as_json(subject, value or {}, limit))


def as_duration(subject: str, span: object, least: int = 1) -> str:
    milliseconds = to_milliseconds(subject, span, least)
    short = format_duration(milliseconds)
    return short if parse_duration(short) == milliseconds else f"{milliseconds}ms"


def command(kind: str, target: str, given: Object, label: str = "", **fields: Any) -> Command:
    if not isinstance(target, str) or not target.isprintable() or not target:
        raise ValueError(f"the {kind} needs a name, not {target!r}")
    call = Call(kind=kind, target=target, digest=digest(to_json(given))[:16], **fields)
    readable = re.sub(r"[^A-Za-z0-9_.-]+", "-", label or target)[:_LABEL_LENGTH].strip("_.-")
    return Command(call, given, readable or kind)


def checked_spec(kind: str, spec: Object) -> Object:
    try:
        step = Step.model_validate({"name": "call", **spec})
    except ValidationError as error:
        raise ValueError(describe_fields(Step, error, kind)) from None
    problems: list[Problem] = []
    call_site(problems, "error").condition(step.retry.when, (kind, "retry", "when"))
    if problems:
        raise ValueError(summarise(problems))
    return spec


class CommandFactory:
    """Makes the commands that an executor carries out."""

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        self._jobs = jobs

    def command(self, kind: str, target: str, given: object, options: Options, **details: object) -> Command:
        for option in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"ctx.{kind} has no option {option!r}; {suggest(option, Options.__annotations__)}")
        compensation = options.get("compensate")
        if compensation and options.get("irreversible"):
            raise ValueError("a call that can be compensated is not irreversible; remove one of the two")
        spec = checked_spec(kind, self._kind_fields(kind, target, details) | _option_fields(kind, options))
        data = as_object("input", given, limits.STEP_INPUT_BYTES)
        made = command(kind, target, data, options.get("name", ""), spec=spec, undoable=compensation is not None)
        return replace(made, compensation=None if compensation is None else self._compensation_factory(compensation))

    def _compensation_factory(self, compensation: Compensation) -> Callable[[Any], Command]:
        if isinstance(compensation, Undo):
            fixed = self._undo(compensation)
            return lambda _: fixed
        if not callable(compensation):
            raise ValueError("compensate must be a stepwell.Undo, or a function that makes one from the output")
        return lambda output: self._undo(compensation(output))

    def _undo(self, undo: object) -> Command:
        if not isinstance(undo, Undo):
            raise ValueError(f"compensate gave a {type(undo).__name__}; return a stepwell.Undo")
        kind = next(kind for kind in ("action", "job", "workflow") if getattr(undo, kind) is not None)
        return self.command(kind, getattr(undo, kind), undo.input, {"retry": undo.retry, "timeout": undo.timeout})

    def _kind_fields(self, kind: str, target: str, details: Object) -> Object:
        details = present(details)
        if kind == "job":
            job = self._jobs.get(target)
            return {"job": job.model_dump(by_alias=True, exclude_unset=True)} if job else {}
        if kind == "workflow":
            if not isinstance(target, str) or not is_object_name(target) or len(target) > limits.NAME_LENGTH:
                raise ValueError(f"{target!r} is not a Workflow's name; use lower-case letters, digits, `-` and `.`")
            return {"workflow": {"name": target, **details}}
        return {"external": {"queue": target, **details}} if kind == "external" else {"action": target}


def _option_fields(kind: str, options: Options) -> Object:
    retry, timeout, key = options.get("retry"), options.get("timeout"), options.get("idempotency_key")
    if key is not None and kind == "workflow":
        raise ValueError("only actions, Jobs and workers are given a key; remove idempotency_key")
    if key is not None and not isinstance(key, str):
        raise ValueError(f"idempotency_key is {key!r}; pass text")
    if isinstance(events := options.get("events", ()), str):
        raise ValueError(f"events is {events!r}; write a list of names")
    spec = {
        "retry": {"maxAttempts": retry} if isinstance(retry, int) else as_json("retry", retry, limits.KIB * 8),
        "timeout": None if timeout is None else as_duration("timeout", timeout),
        "irreversible": options.get("irreversible") or None,
        "idempotencyKey": None if key is None else checked_key(key),
        "events": list(events) or None,
    }
    return present(spec)
