"""The functions that Stepwell adds to CEL. A ValueError in one becomes an error of the expression."""

import functools
import hashlib
import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any
from urllib.parse import quote

from cel_expr_python import cel

from stepwell.api.times import parse_zone, read_time
from stepwell.api.values import BadValueError, Json, Object, check_storable, parse_json, to_json, to_text
from stepwell.engine.expressions.results import as_json

# Only those that every C library has, so that a laptop and the operator agree.
_TIME_DIRECTIVES = "aAbBdeFGHIjmMpSTuUVwWyYzZf%"
# Validation runs outside the process for expressions, so it builds only small patterns.
_CHECKED_REGEX_BYTES = 32 * 1024


def _json_decode(text: str) -> Json:
    try:
        return _storable(parse_json(text))
    except BadValueError as error:
        raise ValueError(f"json.decode: {error.describe(repr(text[:80]))}") from None


def _json_encode(value: object) -> str:
    try:
        return to_json(_storable(as_json(value)))
    except BadValueError as error:
        raise ValueError(f"json.encode: {error.describe('value')}") from None


def _storable(value: Json) -> Json:
    check_storable(value)
    return value


def _url_encode(value: str | float) -> str:
    return quote(to_text(value), safe="")


def _sha256(value: str | bytearray) -> str:
    return hashlib.sha256(value.encode() if isinstance(value, str) else value).hexdigest()


def _sum(items: list[Any]) -> float:
    for index, item in enumerate(items):
        if type(item) not in (int, float):
            remedy = "filter it out, or convert it with int() or double()"
            raise ValueError(f"sum: item {index} is {to_json(as_json(item))[:80]}, not a number; {remedy}")
    if float in map(type, items):
        return math.fsum(items)
    if not -(2**63) <= (total := sum(items)) < 2**63:
        raise ValueError("sum: integer overflow")
    return int(total)


def _merge(base: Object, other: Object) -> Json:
    return {key: as_json(value) for key, value in (base | other).items()}


class _LargePatternError(ValueError):
    pass


@functools.lru_cache(maxsize=16)
def _regex(pattern: str, memory: int | None = None) -> Any:
    """RE2, as in CEL's own `matches`: it never backtracks."""
    import re2

    options = re2.Options()
    options.log_errors = False
    options.max_mem = memory or options.max_mem
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error.args[0]
        if cause.startswith("pattern too large"):
            raise _LargePatternError(f"{pattern[:80]!r} is too large a regular expression; repeat less") from None
        raise ValueError(f"{pattern[:80]!r} is not a regular expression ({cause[:200]}); use RE2's syntax") from None


def _regex_extract(text: str, pattern: str) -> Json:
    regex = _regex(pattern)
    match = regex.search(text)
    return None if match is None else match.group(min(regex.groups, 1))


def _regex_replace(text: str, pattern: str, replacement: str, memory: int | None = None) -> str:
    regex = _regex(pattern, memory)
    # What follows each backslash is at the odd positions.
    pieces = re.split(r"\\(.?)", replacement, flags=re.DOTALL)
    groups = {str(number): number for number in range(min(regex.groups, 9) + 1)}
    for escaped in pieces[1::2]:
        if escaped not in groups and escaped != "\\":
            raise ValueError(f"regex.replace: the pattern has no group \\{escaped}; write \\\\ for a backslash")

    parts, end = [], 0
    # The library can give an empty match twice, so its own `sub` would replace `$` twice.
    for (start, stop), match in {match.span(): match for match in regex.finditer(text)}.items():
        parts.append(text[end:start])
        parts += (
            match.group(groups[piece]) or "" if index % 2 and piece in groups else piece
            for index, piece in enumerate(pieces)
        )
        end = stop
    return "".join([*parts, text[end:]])


def _format_time(time: datetime | str, layout: str, zone: str = "UTC") -> str:
    local = (read_time(time) if isinstance(time, str) else time).astimezone(parse_zone(zone))
    if "%" not in layout:
        raise ValueError(f"formatTime: {layout[:80]!r} holds no part of the time; write it like '%Y-%m-%d'")

    def fill(directive: re.Match[str]) -> str:
        if directive[1] == "s":
            return str(math.floor(local.timestamp()))
        if not directive[1] or directive[1] not in _TIME_DIRECTIVES:
            known = " ".join(f"%{letter}" for letter in f"s{_TIME_DIRECTIVES}")
            raise ValueError(f"formatTime: {directive[0]!r} is not a part of a time; use one of {known}")
        return local.strftime(directive[0])

    return re.sub(r"%(.?)", fill, layout, flags=re.DOTALL)


def literal_problem(function: str, literals: Sequence[str | None]) -> str | None:
    """What would fail every such call. `literals` has None for an argument that is not literal text."""
    try:
        match function, literals:
            case "regex.extract" | "regex.replace", [_, str(pattern), *more]:
                _regex_replace("", pattern, "".join(filter(None, more)), _CHECKED_REGEX_BYTES)
            case "formatTime", [_, layout, *zone]:
                _format_time("2030-01-02", "%F" if layout is None else layout, *filter(None, zone[:1]))
    except _LargePatternError:
        return None
    except ValueError as error:
        return str(error)
    return None


def declare(
    name: str, function: Callable[..., object], *overloads: list[cel.Type], is_method: bool = False
) -> cel.FunctionDecl:
    def call(*arguments: object) -> object:
        try:
            return function(*arguments)
        except MemoryError:  # The library would report it with no text.
            raise ValueError(f"{name} needs over the limit of memory; move the work into a Job") from None

    return cel.FunctionDecl(
        name,
        [
            cel.Overload(f"{name}_{number}", cel.Type.DYN, types, is_member=is_method, impl=call)
            for number, types in enumerate(overloads)
        ],
    )


NAMESPACED = ("json.decode", "json.encode", "url.encode", "hash.sha256", "regex.extract", "regex.replace")


def declarations() -> list[cel.FunctionDecl]:
    text = cel.Type.STRING
    times = [[time, *[text] * count] for time in (cel.Type.TIMESTAMP, text) for count in (1, 2)]
    return [
        declare("json.decode", _json_decode, [text]),
        declare("json.encode", _json_encode, [cel.Type.DYN]),
        declare("url.encode", _url_encode, [text], [cel.Type.INT], [cel.Type.DOUBLE]),
        declare("hash.sha256", _sha256, [text], [cel.Type.BYTES]),
        declare("regex.extract", _regex_extract, [text, text]),
        declare("regex.replace", _regex_replace, [text, text, text]),
        declare("formatTime", _format_time, *times),
        declare("sum", _sum, [cel.Type.LIST], is_method=True),
        declare("merge", _merge, [cel.Type.MAP, cel.Type.MAP], is_method=True),
    ]
