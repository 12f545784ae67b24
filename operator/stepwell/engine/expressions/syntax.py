"""Finds what an expression reads and calls, from its syntax tree."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from stepwell.engine.expressions import cel
from stepwell.engine.expressions.functions import NAMESPACED, literal_problem
from stepwell.engine.expressions.wire import (
    CALL,
    CONSTANT,
    IDENTIFIER,
    LIST,
    LOOP,
    SELECT,
    STRUCT,
    Message,
    child,
    children,
    decode,
    text,
)
from stepwell.engine.expressions.wrapping import HELPERS

Read: TypeAlias = tuple[str, ...]
"""A variable, and the keys selected from it."""

# Field numbers of cel.expr.Constant.
_STRING = 6
_SAMPLE_CONSTANTS = {1: "null", 2: "true", 3: "1", 4: "1u", 5: "1.5", _STRING: "''", 7: "b''"}

_TYPE_NAMES = frozenset({"bool", "bytes", "double", "int", "list", "map", "null_type", "string", "type", "uint"})
_FUNCTION_NAMESPACES = frozenset({"base64", "lists", "math", "optional", "strings"})
_KEY_OPERATORS = ("_[_]", "_[?_]", "_?._")
_ARITHMETIC = ("_+_", "_-_", "_*_", "_/_", "_%_")
_COMPARISONS = ("_==_", "_!=_", "_<_", "_<=_", "_>_", "_>=_")
_KINDS = {"true": "boolean", **dict.fromkeys(("1", "1u", "1.5", "size", "int", "double"), "number")}


class Comparison(NamedTuple):
    """A read, and what is known of the value that it is compared with."""

    read: Read
    text: str | None = None
    kind: str | None = None
    """`number` or `boolean`."""
    other: Read | None = None


@dataclass
class Outline:
    reads: list[Read] = field(default_factory=list)
    at_index: list[Read] = field(default_factory=list)
    """The reads that are followed by `[index]`."""
    bad_calls: list[str] = field(default_factory=list)
    """Functions that do not exist, or not for these arguments."""
    bad_literals: list[str] = field(default_factory=list)
    """What is wrong with a literal pattern, time format or zone."""
    comparisons: list[Comparison] = field(default_factory=list)
    is_path: bool = False
    """Whether the expression is its one read and nothing more."""
    is_non_boolean_literal: bool = False


def outline(source: str) -> Outline:
    root = child(child(decode(cel.parse(source)), 2), 2)
    found = Outline(is_non_boolean_literal=bool(root[LIST] or root[STRUCT]) or _sample(root) not in ("true", "dyn(0)"))
    _walk(root, frozenset(), found)
    found.is_path = bool(found.reads) and _as_read(root, plain=True) is not None
    return found


def _walk(node: Message, local: frozenset[str], found: Outline) -> None:
    if read := _as_read(node):
        if read[0] not in local and read[0] not in _TYPE_NAMES:
            found.reads.append(read)
    elif node[CALL]:
        _walk_call(child(node, CALL), local, found)
    elif node[LOOP]:
        loop = child(node, LOOP)
        inner = local | {text(loop, 1), text(loop, 3), text(loop, 8)}
        for number, names in ((2, local), (4, local), (5, inner), (6, inner), (7, inner)):
            _walk(child(loop, number), names, found)
    else:
        entries = children(child(node, STRUCT), 2)
        operands = [*children(child(node, SELECT), 1), *children(child(node, LIST), 1)]
        for operand in operands + [child(entry, number) for entry in entries for number in (3, 4)]:
            _walk(operand, local, found)


def _walk_call(call: Message, local: frozenset[str], found: Outline) -> None:
    function, targets, arguments = text(call, 2), children(call, 1), children(call, 3)
    namespace = text(child(targets[0], IDENTIFIER), 1) if targets else ""
    # `url` and `json` are likely names in other programs' braces, so only the whole name of a function counts.
    if namespace in _FUNCTION_NAMESPACES - local or f"{namespace}.{function}" in NAMESPACED:
        function, targets = f"{namespace}.{function}", []
    is_subscript = function == "_[_]" and _as_read(arguments[1]) == ("index",) and "index" not in local
    if is_subscript and (read := _as_read(arguments[0], plain=True)) and read[0] not in local:
        found.at_index.append(read)
    if function in _COMPARISONS:
        _note_comparison(arguments[0], arguments[1], local, found)
        _note_comparison(arguments[1], arguments[0], local, found)
    elif function == "@in":
        for choice in children(child(arguments[1], LIST), 1):
            _note_comparison(arguments[0], choice, local, found)
    # The type checker is asked about each call alone, with only its literals typed.
    samples = [_sample(argument) for argument in arguments]
    if function in _ARITHMETIC:
        probe = function.strip("_").join(samples)
    elif function[0].isalpha() and "@" not in function:
        probe = f"{'dyn(0).' if targets else ''}{function}({', '.join(samples)})"
    else:
        probe = None
    if function in HELPERS or (probe and not cel.is_well_typed(probe)):
        found.bad_calls.append(function.strip("_"))
    elif problem := literal_problem(function, [_literal_text(argument) for argument in arguments]):
        found.bad_literals.append(problem)
    for operand in targets + arguments:
        _walk(operand, local, found)


def _note_comparison(subject: Message, other: Message, local: frozenset[str], found: Outline) -> None:
    if (read := _as_read(subject, plain=True)) and read[0] not in local:
        word, other_read = _literal_text(other), _as_read(other, plain=True)
        kind = _KINDS.get(text(child(other, CALL), 2) or _sample(other))
        found.comparisons.append(
            Comparison(read, word, kind, None if not other_read or other_read[0] in local else other_read)
        )


def _as_read(node: Message, *, plain: bool = False) -> Read | None:
    """The path that `node` selects. With `plain`, has() and optional selection do not count."""
    if node[IDENTIFIER]:
        return (text(child(node, IDENTIFIER), 1),)
    select, call = child(node, SELECT), child(node, CALL)
    if node[SELECT] and not (plain and select[3]):
        operand, key = child(select, 1), text(select, 2)
    elif text(call, 2) in _KEY_OPERATORS[: 1 if plain else None]:
        operand, index = children(call, 3)
        if not child(index, CONSTANT)[_STRING]:
            return None
        key = text(child(index, CONSTANT), _STRING)
    else:
        return None
    parent = _as_read(operand, plain=plain)
    return None if parent is None else (*parent, key)


def _literal_text(node: Message) -> str | None:
    constant = child(node, CONSTANT)
    return text(constant, _STRING) if constant[_STRING] else None


def _sample(node: Message) -> str:
    constant = child(node, CONSTANT)
    return next((sample for number, sample in _SAMPLE_CONSTANTS.items() if constant[number]), "dyn(0)")
