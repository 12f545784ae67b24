"""Finds what an expression reads and calls, from the syntax tree that the CEL library gives only as protobuf."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TypeAlias

from stepwell.engine.expressions import cel

Read: TypeAlias = tuple[str, ...]
"""A variable, and the keys selected from it."""

_Message: TypeAlias = defaultdict[int, list[bytes]]

# Field numbers of cel.expr.Expr and cel.expr.Constant.
_CONSTANT, _IDENTIFIER, _SELECT, _CALL, _LIST, _STRUCT, _LOOP = range(3, 10)
_STRING = 6
_SAMPLE_CONSTANTS = {1: "null", 2: "true", 3: "1", 4: "1u", 5: "1.5", _STRING: "''", 7: "b''"}

_TYPE_NAMES = frozenset({"bool", "bytes", "double", "int", "list", "map", "null_type", "string", "type", "uint"})
_FUNCTION_NAMESPACES = frozenset({"base64", "lists", "math", "optional", "strings"})
_KEY_OPERATORS = ("_[_]", "_[?_]", "_?._")
_ARITHMETIC = ("_+_", "_-_", "_*_", "_/_", "_%_")


@dataclass
class Outline:
    reads: list[Read] = field(default_factory=list)
    bad_calls: list[str] = field(default_factory=list)
    """Functions that do not exist, or not for these arguments."""
    is_path: bool = False
    """Whether the expression is its one read and nothing more."""
    is_non_boolean_literal: bool = False


def outline(source: str) -> Outline:
    root = _child(_child(_decode(cel.parse(source)), 2), 2)
    found = Outline(
        is_non_boolean_literal=bool(root[_LIST] or root[_STRUCT]) or _sample(root) not in ("true", "dyn(0)")
    )
    _walk(root, frozenset(), found)
    found.is_path = bool(found.reads) and _as_read(root, plain=True) is not None
    return found


def _walk(node: _Message, local: frozenset[str], found: Outline) -> None:
    if read := _as_read(node):
        if read[0] not in local and read[0] not in _TYPE_NAMES:
            found.reads.append(read)
    elif node[_CALL]:
        _walk_call(_child(node, _CALL), local, found)
    elif node[_LOOP]:
        loop = _child(node, _LOOP)
        inner = local | {_text(loop, 1), _text(loop, 3), _text(loop, 8)}
        for number, names in ((2, local), (4, local), (5, inner), (6, inner), (7, inner)):
            _walk(_child(loop, number), names, found)
    else:
        entries = _children(_child(node, _STRUCT), 2)
        operands = [*_children(_child(node, _SELECT), 1), *_children(_child(node, _LIST), 1)]
        for operand in operands + [_child(entry, number) for entry in entries for number in (3, 4)]:
            _walk(operand, local, found)


def _walk_call(call: _Message, local: frozenset[str], found: Outline) -> None:
    function, targets, arguments = _text(call, 2), _children(call, 1), _children(call, 3)
    if targets and (namespace := _text(_child(targets[0], _IDENTIFIER), 1)) in _FUNCTION_NAMESPACES - local:
        function, targets = f"{namespace}.{function}", []
    # The type checker is asked about each call alone, with only its literals typed.
    samples = [_sample(argument) for argument in arguments]
    if function in _ARITHMETIC:
        probe = function.strip("_").join(samples)
    elif function[0].isalpha() and "@" not in function:
        probe = f"{'dyn(0).' if targets else ''}{function}({', '.join(samples)})"
    else:
        probe = None
    if probe and not cel.is_well_typed(probe):
        found.bad_calls.append(function.strip("_"))
    for operand in targets + arguments:
        _walk(operand, local, found)


def _as_read(node: _Message, *, plain: bool = False) -> Read | None:
    """The path that `node` selects. With `plain`, has() and optional selection do not count."""
    if node[_IDENTIFIER]:
        return (_text(_child(node, _IDENTIFIER), 1),)
    select, call = _child(node, _SELECT), _child(node, _CALL)
    if node[_SELECT] and not (plain and select[3]):
        operand, key = _child(select, 1), _text(select, 2)
    elif _text(call, 2) in _KEY_OPERATORS[: 1 if plain else None]:
        operand, index = _children(call, 3)
        if not _child(index, _CONSTANT)[_STRING]:
            return None
        key = _text(_child(index, _CONSTANT), _STRING)
    else:
        return None
    parent = _as_read(operand, plain=plain)
    return None if parent is None else (*parent, key)


def _sample(node: _Message) -> str:
    constant = _child(node, _CONSTANT)
    return next((sample for number, sample in _SAMPLE_CONSTANTS.items() if constant[number]), "dyn(0)")


def _children(message: _Message, number: int) -> list[_Message]:
    return [_decode(data) for data in message[number]]


def _child(message: _Message, number: int) -> _Message:
    return _decode(b"".join(message[number]))


def _text(message: _Message, number: int) -> str:
    return b"".join(message[number]).decode()


def _decode(data: bytes) -> _Message:
    """Split a message into its fields. Numbers are only noted as present."""
    message: _Message = defaultdict(list)
    position = 0
    while position < len(data):
        tag, position = _varint(data, position)
        if tag & 7 == 0:
            length, position = 0, _varint(data, position)[1]
        elif tag & 7 == 2:
            length, position = _varint(data, position)
        else:
            length = 8 if tag & 7 == 1 else 4
        message[tag >> 3].append(data[position : position + length])
        position += length
    return message


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = shift = 0
    while True:
        byte = data[position]
        value |= (byte & 0x7F) << shift
        position, shift = position + 1, shift + 7
        if byte < 0x80:
            return value, position
