"""Durations and times as users write them. Inside, both are whole milliseconds."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, WithJsonSchema

from stepwell.api.times import read_time

PATTERN = r"^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$"

_UNITS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_LONGEST_DAYS = 36_500
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=1024)
def parse_duration(text: str) -> int:
    if not re.fullmatch(PATTERN, text):
        raise ValueError(f"{text[:80]!r} is not a duration; write it like 500ms, 90s, 1h30m or 7d")
    total = sum(Fraction(amount) * _UNITS[unit] for amount, unit in re.findall(r"([0-9.]+)([a-z]+)", text))
    if total > _LONGEST_DAYS * _UNITS["d"]:
        raise ValueError(f"{text!r} is over the limit of {_LONGEST_DAYS}d; use a shorter duration")
    return round(total)


def format_duration(milliseconds: int) -> str:
    """The two largest units, and tenths below a minute: `40ms`, `1.5s`, `2m5s`, `1d6h`."""
    if milliseconds < _UNITS["s"]:
        return f"{max(milliseconds, 0)}ms"
    if milliseconds < _UNITS["m"]:
        return f"{milliseconds // 100 / 10:g}s"
    major, minor = next(pair for pair in (("d", "h"), ("h", "m"), ("m", "s")) if milliseconds >= _UNITS[pair[0]])
    whole, rest = divmod(milliseconds, _UNITS[major])
    return f"{whole}{major}" + (f"{rest // _UNITS[minor]}{minor}" if rest >= _UNITS[minor] else "")


def to_datetime(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


@lru_cache(maxsize=4096)
def format_time(milliseconds: int, timespec: str = "milliseconds") -> str:
    return to_datetime(milliseconds).isoformat(timespec=timespec).replace("+00:00", "Z")


@lru_cache(maxsize=1024)
def parse_time(text: str) -> int:
    return (datetime.fromisoformat(text) - _EPOCH) // timedelta(milliseconds=1)


def sleep_end(text: str, now: int) -> int:
    """When a sleep for a duration, or until a time, is over."""
    if re.fullmatch(PATTERN, text):
        return now + parse_duration(text)
    try:
        end = (read_time(text) - _EPOCH) // timedelta(milliseconds=1)
    except ValueError:
        remedy = "write it like 500ms, 90s, 1h30m, 7d or 2030-01-02T09:00:00Z"
        raise ValueError(f"{text[:80]!r} is not a duration or a time; {remedy}") from None
    return max(end, now)


def _duration(text: str) -> str:
    parse_duration(text)
    return text


def _timeout(text: str) -> str:
    if not parse_duration(text):
        raise ValueError("a timeout of zero would end at once; give a longer one, or leave the field out")
    return text


_SCHEMA = WithJsonSchema({"type": "string", "pattern": PATTERN})
Duration = Annotated[str, AfterValidator(_duration), _SCHEMA]
Timeout = Annotated[str, AfterValidator(_timeout), _SCHEMA]
