"""The JSON values that may flow through a run: those that Kubernetes, CEL and Postgres all keep unchanged."""

import json
import math
import re
from decimal import Decimal
from typing import Any, TypeAlias

from stepwell.api import limits

Json: TypeAlias = Any
Object: TypeAlias = dict[str, Any]
Path: TypeAlias = tuple[str | int, ...]

_INT64 = range(-(2**63), 2**63)
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_PLAIN_KEY = re.compile(r"[\w$-]+")
_NEVER_DECIMAL = frozenset({str, int, bool, type(None)})
_compact = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
_compact_and_sorted = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), sort_keys=True).encode


class BadValueError(ValueError):
    """A user's value cannot be stored. `path` is where, within the value."""

    def __init__(self, problem: str, path: Path = ()) -> None:
        super().__init__(problem)
        self.problem = problem
        self.path = path

    def describe(self, subject: str) -> str:
        return f"{format_path((subject, *self.path))} {self.problem}"


def format_path(path: Path) -> str:
    """Write a path as users would: `spec.steps[0].with["a.b"]`."""
    text = str(path[0]) if path else ""
    for part in path[1:]:
        text += f".{part}" if isinstance(part, str) and _PLAIN_KEY.fullmatch(part) else f"[{json.dumps(part)}]"
    return text


def check_value(value: Json, max_bytes: int, nesting: int = limits.NESTING) -> int:
    """Return the size of `value` as JSON, or raise BadValueError."""
    check_storable(value, (), nesting)
    size = len(_compact(value).encode())
    if size > max_bytes:
        raise oversize(max_bytes)
    return size


def oversize(max_bytes: int) -> BadValueError:
    limit = limits.describe_size(max_bytes)
    return BadValueError(f"is over the limit of {limit}; store the data elsewhere and pass its name")


def check_storable(value: Json, path: Path = (), nesting: int = limits.NESTING) -> None:
    if isinstance(value, dict | list):
        if len(path) >= nesting:
            raise BadValueError(f"is nested deeper than the limit of {limits.NESTING} levels; flatten it", path)
        is_map = isinstance(value, dict)
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if is_map and (not isinstance(key, str) or _UNSTORABLE.search(key)):
                raise BadValueError(f"has the key {key!r}; keys must be text, without NUL characters", path)
            # Most items are these, and need no call.
            if not (item in _INT64 if type(item) is int else type(item) is str and not _UNSTORABLE.search(item)):
                check_storable(item, (*path, key), nesting)
    elif problem := _scalar_problem(value):
        raise BadValueError(problem, path)


def _scalar_problem(value: Json) -> str | None:
    if isinstance(value, str):
        if _UNSTORABLE.search(value):
            return "holds a NUL character or invalid Unicode; encode binary data as base64"
    elif isinstance(value, float) and not math.isfinite(value):
        return "is NaN or infinite, which JSON cannot hold; use null or text"
    elif isinstance(value, int | float):
        if int(value) not in _INT64:
            return "is a whole number beyond signed 64 bits; pass it as text"
    elif value is not None:
        return f"is a {type(value).__name__}, which is not JSON; convert it to text, a number, a list or a map"
    return None


def without_whole_decimals(value: Json) -> Json:
    """Turn 5.0 into 5 throughout, as the API server does."""
    if type(value) in _NEVER_DECIMAL:
        return value
    if isinstance(value, float) and value.is_integer() and int(value) in _INT64:
        return int(value)
    if isinstance(value, dict):
        return {key: without_whole_decimals(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_whole_decimals(item) for item in value]
    return value


def without_nulls(value: Json) -> Json:
    """`kubectl apply` drops the keys whose value is null."""
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return [without_nulls(item) for item in value] if isinstance(value, list) else value


def present(fields: Object) -> Object:
    return {key: value for key, value in fields.items() if value is not None}


def to_json(value: Json) -> str:
    """Compact JSON that is the same for equal values."""
    return str(value) if type(value) is int else _compact_and_sorted(without_whole_decimals(value))


def to_text(value: Json) -> str:
    if isinstance(value, float) and not value.is_integer():
        return f"{Decimal(repr(value)):f}"
    return value if isinstance(value, str) else to_json(value)


def parse_json(text: str) -> Json:
    try:
        return json.loads(text)
    except RecursionError:
        raise BadValueError(f"is nested deeper than the limit of {limits.NESTING} levels; flatten it") from None
    except ValueError as error:
        raise BadValueError(f"is not valid JSON ({error})") from None


def as_message(text: str, length: int = limits.MESSAGE_LENGTH) -> str:
    """Make any text fit for a status. The middle is what gets cut, since a log's last lines matter most."""
    if len(text) > length:
        text = f"{text[: length // 2 - 2]} … {text[-(length // 2 - 1) :]}"
    return _UNSTORABLE.sub("\ufffd", text)
