"""Wraps the calls that Stepwell treats differently from CEL, since the library lets none of its own be replaced.

- In a condition, a comparison of "0" with 0 is an error, where CEL would call the two unequal.
- `timestamp()` and `duration()` read more kinds of text.
- No optional value reaches a function of ours, because the library crashes when it hands one to Python.
"""

import re
from collections.abc import Callable
from decimal import Decimal

from cel_expr_python import cel

from stepwell.api.times import read_time
from stepwell.api.values import Json, to_json
from stepwell.engine.expressions.functions import declare
from stepwell.engine.expressions.spelled import spelled_value
from stepwell.engine.expressions.wire import (
    CALL,
    CONDITION,
    FINAL,
    IDENTIFIER,
    INITIAL,
    LIST,
    LOOP,
    RANGE,
    SELECT,
    STEP,
    STRUCT,
    child,
    decode,
    edit,
    encode,
    text,
)

HELPERS = ("_comparable", "_lookalike", "_rfc3339", "_hours")
"""Only the wrappers may call these."""

# In a wrapper, `v` is the list of the call's operands, which are evaluated once.
_SCALARS = "[type(0), type(0u), type(0.0), type(true)]"
_MIXED = f"(type(v[0]) == type('') ? type(B) in {_SCALARS} : type(B) == type('') && type(v[0]) in {_SCALARS})"
_CHECKED = f"(!{_MIXED} || _comparable(v[0], B))"
# A list is searched natively: handing it to Python for each item of a loop would take far too long.
_NO_LOOKALIKE = (
    f"(!(type(v[0]) == type('') || type(v[0]) in {_SCALARS}) || cel.bind(w, _lookalike(v[0]), "
    "w == null || !(w in v[1]) || _comparable(v[0], w)))"
)
_FIRST_IS_COMPARABLE = f"(type(v[1]) != type([]) || size(v[1]) == 0 || {_CHECKED.replace('B', 'v[1][0]')})"
_IN_CONDITIONS = {
    **{
        f"_{sign}_": f"{_CHECKED.replace('B', 'v[1]')} ? v[0] {sign} v[1] : false"
        for sign in ("==", "!=", "<", "<=", ">", ">=")
    },
    "@in": f"v[0] in v[1] ? true : !({_NO_LOOKALIKE} && {_FIRST_IS_COMPARABLE})",
}
# Formatting is the one native call that looks through a whole value, and fails on an optional.
_NO_OPTIONAL = "'%s'.format([v]) == '' ? null : "
# By the namespace or `.` for a method, the name, and the number of operands.
_TIMES = {
    ("timestamp", 1): "timestamp(type(v[0]) == type('') ? _rfc3339(v[0]) : v[0])",
    ("duration", 1): "duration(type(v[0]) == type('') ? _hours(v[0]) : v[0])",
}
_GUARDS = {
    ("json.encode", 1): f"{_NO_OPTIONAL}json.encode(v[0])",
    (".sum", 1): f"{_NO_OPTIONAL}v[0].sum()",
    (".merge", 2): f"{_NO_OPTIONAL}v[0].merge(v[1])",
}

_RFC_3339 = re.compile(r"\s*\d+-\d+-\d+T\d+:\d+:\d+(\.\d*)?\s*(Z|[+-][\d:]+)\s*", re.IGNORECASE)
_DURATION = re.compile(r"[+-]?(0|((\d+(\.\d*)?|\.\d+)(ns|us|ms|s|m|h|d))+)", re.ASCII)


def _comparable(left: Json, right: Json) -> bool:
    value = spelled_value(left if isinstance(left, str) else right)
    if value is None:
        return True
    if isinstance(value, bool):
        remedy = "compare the text with 'true', or give its step `outputSchema: {type: boolean}`"
    else:
        function, kind = ("int", "integer") if isinstance(value, int) else ("double", "number")
        remedy = f"convert the text with {function}(), or give its step `outputSchema: {{type: {kind}}}`"
    raise ValueError(f"it compares {_describe(left)} with {_describe(right)}; {remedy}")


def _describe(value: Json) -> str:
    kind = "text" if isinstance(value, str) else "boolean" if isinstance(value, bool) else "number"
    return f"the {kind} {to_json(value)[:80]}"


def _lookalike(value: Json) -> Json:
    """The number or boolean that a text spells, and the other way round."""
    if not isinstance(value, str):
        return to_json(value)
    spelled = spelled_value(value)
    return float(spelled) if isinstance(spelled, int) and abs(spelled) >= 2**63 else spelled


def _rfc3339(time: str) -> str:
    """What CEL can read stays as it is, since Python would drop its nanoseconds."""
    return time if _RFC_3339.fullmatch(time) else read_time(time).isoformat()


def _hours(duration: str) -> str:
    if not _DURATION.fullmatch(duration):
        raise ValueError(f"{duration[:80]!r} is not a duration; write it like 500ms, 90s, 1h30m or 7d")
    return re.sub(r"(?<![\d.])([\d.]+)d", lambda days: f"{Decimal(days[1]) * 24:f}h", duration)


def declarations() -> list[cel.FunctionDecl]:
    anything = cel.Type.DYN
    return [
        declare("_comparable", _comparable, [anything, anything]),
        declare("_lookalike", _lookalike, [anything]),
        declare("_rfc3339", _rfc3339, [anything]),
        declare("_hours", _hours, [anything]),
    ]


def wrap_calls(serialized: bytes, is_condition: bool, parse: Callable[[str], bytes], guards_only: bool) -> bytes:
    """Takes and gives a ParsedExpr, wrapped in an Any, which is also what `parse` gives.

    With `guards_only`, it wraps only the calls that could crash the library.
    """
    wrapper = _Wrapper(parse, guards_only)
    return edit(serialized, [2], lambda parsed: edit(parsed, [2], lambda root: wrapper.visit(root, is_condition)))


class _Wrapper:
    """The test before a `?` and the predicate of a macro are conditions too, wherever they stand."""

    def __init__(self, parse: Callable[[str], bytes], guards_only: bool) -> None:
        self._parse = parse
        self._guards_only = guards_only

    def visit(self, node: bytes, is_condition: bool) -> bytes:
        def visit(inner: bytes) -> bytes:
            return self.visit(inner, is_condition)

        if decode(node)[CALL]:
            return self._call(node, is_condition)
        node = edit(node, [SELECT, LIST], lambda inner: edit(inner, [1], visit))
        node = edit(node, [STRUCT], lambda struct: edit(struct, [2], lambda entry: edit(entry, [3, 4], visit)))
        return edit(node, [LOOP], lambda loop: self._loop(loop, is_condition))

    def _loop(self, loop: bytes, is_condition: bool) -> bytes:
        is_predicate = text(child(child(decode(loop), STEP), CALL), 2) in ("_&&_", "_||_")
        loop = edit(loop, [STEP], lambda step: self.visit(step, is_condition or is_predicate))
        return edit(loop, [RANGE, INITIAL, CONDITION, FINAL], lambda part: self.visit(part, is_condition))

    def _call(self, node: bytes, is_condition: bool) -> bytes:
        call = child(decode(node), CALL)
        function = name = text(call, 2)
        targets = [self.visit(target, is_condition) for target in call[1]]
        arguments = [
            self.visit(argument, is_condition or (function, index) == ("_?_:_", 0))
            for index, argument in enumerate(call[3])
        ]
        operands = arguments
        if targets and (function, text(child(child(call, 1), IDENTIFIER), 1)) == ("encode", "json"):
            name = "json.encode"
        elif targets:
            name, operands = f".{function}", targets + arguments
        body = _GUARDS.get((name, len(operands)))
        if body is None and not self._guards_only:
            body = _TIMES.get((name, len(operands))) or (_IN_CONDITIONS.get(name) if is_condition else None)
        if body is None:
            fields = [*(encode(1, each) for each in targets), encode(2, function.encode())]
            return edit(node, [CALL], lambda _: b"".join([*fields, *(encode(3, each) for each in arguments)]))
        bound = child(decode(self._parse(f"cel.bind(v, [], {body})")), 2)[2][0]
        values = encode(LIST, b"".join(encode(1, operand) for operand in operands))
        return edit(bound, [LOOP], lambda loop: edit(loop, [INITIAL], lambda _: values))
