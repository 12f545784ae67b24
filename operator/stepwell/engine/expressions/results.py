"""Turns the values that CEL gives to Python into JSON."""

from datetime import UTC, datetime, timedelta

from cel_expr_python import cel

from stepwell.api.times import format_seconds
from stepwell.api.values import Json


def as_json(value: object) -> Json:
    """Raises ValueError."""
    # One level at a time: plain_value() crashes the process on a map that holds an optional.
    if isinstance(value, cel.Value):
        if value.type() == cel.Type.ERROR:
            raise ValueError(value.value())
        value = value.value()
    match value:
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [as_json(item) for item in value]
        case dict() if all(isinstance(key, str) for key in value):
            return {key: as_json(value[key]) for key in sorted(value)}
        case dict():
            raise ValueError("it gives a map whose keys are not text; convert them with string()")
        case datetime():
            return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        case timedelta():
            return format_seconds(value)
    raise ValueError("it gives bytes or a type, which JSON cannot hold; use string() or base64.encode()")
