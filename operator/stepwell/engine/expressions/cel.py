"""The CEL library, with its errors raised and its results turned into JSON values.

Evaluation here is unbounded in time and memory, so the runtime calls it in a child process. That process imports
little else.
"""

import contextlib
import functools
import math
import operator
import re
from collections.abc import Callable

from cel_expr_python import cel
from cel_expr_python.ext import ext_bindings, ext_encoders, ext_lists, ext_math, ext_optional, ext_strings

from stepwell.api import limits
from stepwell.api.values import Json, Object
from stepwell.engine.expressions import functions, wrapping
from stepwell.engine.expressions.batching import batch_loops
from stepwell.engine.expressions.results import as_json

_ARITHMETIC = {"_+_": operator.add, "_-_": operator.sub, "_*_": operator.mul, "_/_": operator.truediv}
_ROUNDING = ("math.ceil", "math.floor", "math.round", "math.trunc")
_EXPLANATIONS = {
    "Iteration budget exceeded": f"it loops over more than the limit of {limits.COMPREHENSION_ITEMS:,} items",
    "recursion limit exceeded": f"it is nested deeper than the limit of {limits.NESTING} levels; split it up",
    "Unimplemented type": "it gives an optional value; end it with .orValue(DEFAULT)",
    "argument optional_type": "it passes on an optional value; end that with .orValue(DEFAULT)",
    "<ternary_condition>": "what comes before `?` is not true or false; compare it",
}


class CelError(Exception):
    """An expression cannot be parsed or evaluated."""


def _mixed_numbers() -> list[cel.FunctionDecl]:
    """JSON has one kind of number, so what works for 2.5 must work for 2, and the other way round."""
    integer, decimal = cel.Type.INT, cel.Type.DOUBLE
    mixed = [[integer, decimal], [decimal, integer]]
    operators: list[tuple[str, Callable[..., float], list[list[cel.Type]]]] = [
        *((name, function, mixed) for name, function in _ARITHMETIC.items()),
        ("_%_", _remainder, [*mixed, [decimal, decimal]]),
        *((name, float, [[integer]]) for name in _ROUNDING),
    ]
    return [
        cel.FunctionDecl(
            name, [cel.Overload(f"{name}mixed{n}", decimal, types, impl=function) for n, types in enumerate(overloads)]
        )
        for name, function, overloads in operators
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
        cel.CelExtension("stepwell", [*functions.declarations(), *wrapping.declarations()]),
        cel.CelExtension("mixed_numbers", _mixed_numbers()),  # Last, since it adds to math.
    ]
    return cel.NewEnv(extensions=extensions)


def _compile(source: str) -> cel.Expression:
    # The type checker would refuse what JSON data makes natural, such as `found ? name : null` and `1 < 2.5`.
    return _environment().compile(source, disable_check=True)


@functools.lru_cache(maxsize=1024)
def _program(source: str, is_condition: bool) -> cel.Expression:
    program = _compile(source)
    # Protobuf reads back only so many levels, so the deepest expressions do without the wrappers that they can.
    for guards_only in (False, True):
        wrapped = wrapping.wrap_calls(program.serialize(), is_condition, _parse_wrapper, guards_only)
        for tree in (batch_loops(wrapped), wrapped):
            with contextlib.suppress(RuntimeError):
                return _environment().deserialize(tree)
    if wrapped != program.serialize():
        raise CelError(_EXPLANATIONS["recursion limit exceeded"])
    return program


@functools.cache
def _parse_wrapper(source: str) -> bytes:
    return parse(source)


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


def evaluate(source: str, variables: Object, is_condition: bool = False) -> Json:
    try:
        return as_json(_program(source, is_condition).eval(data=variables))
    except (RuntimeError, OverflowError, ValueError) as error:
        raise CelError(_explain(str(error))) from None


def _explain(error: str) -> str:
    for symptom, explanation in _EXPLANATIONS.items():
        if symptom in error:
            return explanation
    text = re.sub(r"^[A-Z_]+: | \[[A-Z_]+\]$", "", error.partition("\n")[0])
    if overload := re.fullmatch(r"No matching overloads found : (.+)\((.*)\)", text):
        types = overload[2].replace("int64", "int").replace("null_type", "null")
        return f"{overload[1].strip('_@')} does not take ({types}); check for null, or convert with int() or string()"
    return re.sub(r"^ERROR: <input>:\d+:(\d+): ", r"at character \1: ", text.removeprefix("ERROR: <input>:-1:-1: "))
