"""The CEL library, with its errors raised and its results turned into JSON values.

Evaluation here is unbounded in time and memory, so the runtime calls it in a child process. That process imports
little else.
"""

import functools
import math
import operator
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from cel_expr_python import cel
from cel_expr_python.ext import ext_bindings, ext_encoders, ext_lists, ext_math, ext_optional, ext_strings

from stepwell.api import limits
from stepwell.api.values import Json, Object
from stepwell.engine.expressions.batching import batch_loops

_ARITHMETIC = {"_+_": operator.add, "_-_": operator.sub, "_*_": operator.mul, "_/_": operator.truediv}
_ROUNDING = ("math.ceil", "math.floor", "math.round", "math.trunc")
_EXPLANATIONS = {
    "Iteration budget exceeded": f"it loops over more than the limit of {limits.COMPREHENSION_ITEMS:,} items",
    "recursion limit exceeded": f"it is nested deeper than the limit of {limits.NESTING} levels; split it up",
    "Unimplemented type": "it gives an optional value; end it with .orValue(DEFAULT)",
    "<ternary_condition>": "what comes before `?` is not true or false; compare it",
}


class CelError(Exception):
    """An expression cannot be parsed or evaluated."""


def _mixed_numbers() -> list[cel.FunctionDecl]:
    """JSON has one kind of number, so what works for 2.5 must work for 2, and the other way round."""
    integer, decimal = cel.Type.INT, cel.Type.DOUBLE
    mixed = [[integer, decimal], [decimal, integer]]
    functions: list[tuple[str, Callable[..., float], list[list[cel.Type]]]] = [
        *((name, function, mixed) for name, function in _ARITHMETIC.items()),
        ("_%_", _remainder, [*mixed, [decimal, decimal]]),
        *((name, float, [[integer]]) for name in _ROUNDING),
    ]
    return [
        cel.FunctionDecl(
            name, [cel.Overload(f"{name}mixed{n}", decimal, types, impl=function) for n, types in enumerate(overloads)]
        )
        for name, function, overloads in functions
    ]


def _remainder(dividend: float, divisor: float) -> float:
    if divisor == 0:
        raise ZeroDivisionError("modulus by zero")
    return math.fmod(dividend, divisor)


@functools.cache
def _environment() -> cel.Env:
    extensions = [
        ext_bindings.ExtBindings(),
        ext_encoders.ExtEncoders(),
        ext_lists.ExtLists(),
        ext_math.ExtMath(),
        ext_optional.ExtOptional(),
        ext_strings.ExtStrings(),
        cel.CelExtension("mixed_numbers", _mixed_numbers()),  # Last, since it adds to math.
    ]
    return cel.NewEnv(extensions=extensions)


def _compile(source: str) -> cel.Expression:
    # The type checker would refuse what JSON data makes natural, such as `found ? name : null` and `1 < 2.5`.
    return _environment().compile(source, disable_check=True)


@functools.lru_cache(maxsize=1024)
def _program(source: str) -> cel.Expression:
    program = _compile(source)
    try:
        return _environment().deserialize(batch_loops(program.serialize()))
    except RuntimeError:
        return program  # Protobuf reads back only so many levels.


def parse(source: str) -> bytes:
    """The syntax tree, as a protobuf message."""
    try:
        return bytes(_compile(source).serialize())
    except UnicodeDecodeError as error:  # The library's message quotes only the first byte of a character.
        raise CelError(_explain(error.object.decode(errors="replace"))) from None
    except RuntimeError as error:
        raise CelError(_explain(str(error))) from None


@functools.lru_cache(maxsize=1024)
def is_well_typed(source: str) -> bool:
    try:
        _environment().compile(source)
    except RuntimeError:
        return False
    return True


def evaluate(source: str, variables: Object) -> Json:
    try:
        return _to_json(_program(source).eval(data=variables))
    except (RuntimeError, OverflowError, ValueError) as error:
        raise CelError(_explain(str(error))) from None


def _to_json(result: cel.Value) -> Json:
    # One level at a time: plain_value() crashes the process on a map that holds an optional.
    value = result.value()
    if result.type() == cel.Type.ERROR:
        raise CelError(_explain(str(value)))
    match value:
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_to_json(item) for item in value]
        case dict() if all(isinstance(key, str) for key in value):
            return {key: _to_json(value[key]) for key in sorted(value)}
        case dict():
            raise CelError("it gives a map whose keys are not text; convert them with string()")
        case datetime():
            return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        case timedelta():
            return f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    raise CelError("it gives bytes or a type, which JSON cannot hold; use string() or base64.encode()")


def _explain(error: str) -> str:
    for symptom, explanation in _EXPLANATIONS.items():
        if symptom in error:
            return explanation
    text = re.sub(r"^[A-Z_]+: | \[[A-Z_]+\]$", "", error.partition("\n")[0])
    if overload := re.fullmatch(r"No matching overloads found : (.+)\((.*)\)", text):
        types = overload[2].replace("int64", "int").replace("null_type", "null")
        return f"{overload[1].strip('_@')} does not take ({types}); check for null, or convert with int() or string()"
    return re.sub(r"^ERROR: <input>:\d+:(\d+): ", r"at character \1: ", text.removeprefix("ERROR: <input>:-1:-1: "))
