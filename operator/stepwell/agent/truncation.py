"""Keeps a tool's result small enough for a model to read."""

import json

from stepwell.api.values import Json, Object, as_message

RESULT_BYTES = 48 * 1024
_LIMITS = ((8000, 500), (2000, 200), (500, 200), (500, 50), (300, 25), (200, 10), (100, 3))
"""The longest text and the longest list, tried in turn."""
_LEAST_KEYS = 40
_ADVICE = "this was cut where it shows …; ask for less: one step, a smaller limit, or no payloads"


def size_of(value: Json) -> int:
    return len(json.dumps(value, ensure_ascii=False).encode(errors="replace"))


def truncated(result: Object) -> Object:
    if size_of(result) <= RESULT_BYTES:
        return result
    for length, count in _LIMITS:
        # A truncated cursor would be useless.
        cut = {key: value if key == "cursor" else _cut(value, length, count) for key, value in result.items()}
        if size_of(cut := cut | {"truncated": _ADVICE}) <= RESULT_BYTES:
            return cut
    plain = {key: "…" if isinstance(value, dict | list) else value for key, value in cut.items()}
    return plain | {"truncated": _ADVICE}


def _cut(value: Json, length: int, count: int) -> Json:
    if isinstance(value, str):
        return as_message(value, length)
    if isinstance(value, list):
        rest = [f"… {len(value) - count:,} more"] if len(value) > count else []
        return [*(_cut(item, length, count) for item in value[:count]), *rest]
    if isinstance(value, dict):
        entries = list(value.items())[: max(count, _LEAST_KEYS)]
        others = {"…": f"{len(value) - len(entries):,} more"} if len(value) > len(entries) else {}
        return {as_message(key, length): _cut(item, length, count) for key, item in entries} | others
    return value
