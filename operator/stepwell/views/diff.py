"""How two definitions differ in meaning: by name and field, whatever their layout and their spelled-out defaults."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from pydantic import BaseModel

from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.steps import DEFAULT_PARALLELISM, Approvers, Backoff, FinalStep, Retry, Route, SignalWait, Step
from stepwell.api.values import Json, Object, Path, format_path, to_json, without_whole_decimals
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.plan.plan import DEFAULT_ACTION_TIMEOUT, Plan
from stepwell.engine.rules.retries import DEFAULT_LONGEST_BACKOFF

_DURATIONS = {
    "timeout",
    "claimTimeout",
    "sleep",
    "initial",
    "max",
    "maxAge",
    "within",
    "dueSoon",
    "succeeded",
    "failed",
}
_BY_NAME = ("steps", "finally", "triggers")
_UNORDERED = {Step: ("after", "events"), Route: ("to",), Approvers: ("users", "groups"), WorkflowSpec: ("start",)}
_ABSENT = object()


class _Change(NamedTuple):
    path: Path
    old: Json
    new: Json


def diff(old: Plan, new: Plan) -> Object:
    """`added`, `removed` and `changed`: lists of {path, step?, old?, new?}."""
    before, after = _fields(old.spec, old), _fields(new.spec, new)
    # Where neither names its start, that follows from the steps, whose changes are told anyway.
    if old.spec.start or new.spec.start:
        before["start"], after["start"] = sorted(old.graph.start), sorted(new.graph.start)
    changes = list(_compare((), before, after, old, new))
    orders = [
        [name for name in one.finally_steps if name in other.finally_steps] for one, other in ((old, new), (new, old))
    ]
    if orders[0] != orders[1]:
        changes.append(_Change(("finally",), list(old.finally_steps), list(new.finally_steps)))
    result: Object = {"added": [], "removed": [], "changed": []}
    for path, was, now in changes:
        step = {"step": path[1]} if path[0] in ("steps", "finally") and path[1:] else {}
        values = {side: _plain(value) for side, value in (("old", was), ("new", now)) if value is not _ABSENT}
        kind = "added" if was is _ABSENT else "removed" if now is _ABSENT else "changed"
        result[kind].append({"path": format_path(path), **step, **values})
    return result


def _compare(path: Path, was: Json, now: Json, old: Plan, new: Plan) -> Iterator[_Change]:
    if isinstance(was, BaseModel) and isinstance(now, BaseModel):
        was, now = _fields(was, old), _fields(now, new)
    if isinstance(was, dict) and isinstance(now, dict):
        keys: list[str | int] = list(was | now)
    elif _is_table(was) and _is_table(now):
        keys = list(range(max(len(was), len(now))))
        was, now = dict(enumerate(was)), dict(enumerate(now))
    else:
        if was is _ABSENT or now is _ABSENT or not _is_same(was, now):
            yield _Change(path, was, now)
        return
    for key in keys:
        yield from _compare((*path, key), was.get(key, _ABSENT), now.get(key, _ABSENT), old, new)


def _is_table(value: Json) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict | BaseModel) for item in value)


class _Duration(str):
    """As it was written. It equals any other way to write the same length."""

    __slots__ = ()


def _is_same(was: Json, now: Json) -> bool:
    if isinstance(was, _Duration) and isinstance(now, _Duration):
        with contextlib.suppress(ValueError):  # A sleep may be a template.
            return parse_duration(was) == parse_duration(now)
    return to_json(_plain(was)) == to_json(_plain(now))


def _fields(model: BaseModel, plan: Plan) -> Object:
    """Its fields as they take effect."""
    fields = {field.alias or name: getattr(model, name) for name, field in type(model).model_fields.items()}
    fields = _implied(model) | {name: value for name, value in fields.items() if value is not None}
    fields |= {name: _Duration(fields[name]) for name in _DURATIONS & fields.keys()}
    fields |= {name: sorted(set(fields[name])) for name in _UNORDERED.get(type(model), ()) if name in fields}
    if isinstance(model, WorkflowSpec):
        fields |= {name: {each.name: each for each in fields[name]} for name in _BY_NAME}
        fields["input"] = {name: _input(schema) for name, schema in model.input.items()}
    if isinstance(model, Retry) and model.attempt_limit is None:
        del fields["maxAttempts"]
    if isinstance(model, FinalStep) and model.signal and model.signal.name is None:
        fields["signal"] = SignalWait(name=model.name)
    if "with" in fields:
        fields["with"] = fields["with"] | {
            name: value for name, value in _action_defaults(fields, plan).items() if name not in fields["with"]
        }
    return fields


def _implied(model: BaseModel) -> Object:
    """The defaults that depend on other fields, which the models leave to the engine."""
    implied: Object = {"with": {}} if hasattr(model, "with_") else {}
    if getattr(model, "action", None):
        implied["timeout"] = DEFAULT_ACTION_TIMEOUT
    if isinstance(model, FinalStep) and model.for_each is not None:
        implied["parallelism"] = DEFAULT_PARALLELISM
    if isinstance(model, Backoff):
        is_longer = parse_duration(model.initial) > DEFAULT_LONGEST_BACKOFF
        implied["max"] = model.initial if is_longer else format_duration(DEFAULT_LONGEST_BACKOFF)
    return implied


def _input(schema: Object) -> Object:
    return {key: value for key, value in schema.items() if (key, value) != ("optional", False)}


def _action_defaults(fields: Object, plan: Plan) -> Object:
    signature = plan.catalog.get(fields.get("action", ""))
    known = signature.input.model_fields if signature and signature.input else {}
    defaults = {f.alias or name: f.default for name, f in known.items() if isinstance(f.default, str | int | float)}
    if fields.get("action") == "http":
        defaults["method"] = "POST" if fields["with"].keys() & {"json", "body"} else "GET"
    return defaults


def _plain(value: Json) -> Json:
    if isinstance(value, BaseModel):
        return without_whole_decimals(value.model_dump(by_alias=True, exclude_unset=True))
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, _Duration) else without_whole_decimals(value)
