"""Just enough of protobuf's wire format for CEL's syntax trees, which the library gives in no other form."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import TypeAlias

Message: TypeAlias = defaultdict[int, list[bytes]]

# Field numbers of cel.expr.Expr.
CONSTANT, IDENTIFIER, SELECT, CALL, LIST, STRUCT, LOOP = range(3, 10)
# Field numbers of cel.expr.Expr.Comprehension, which is a loop.
RANGE, ACCUMULATOR, INITIAL, CONDITION, STEP, FINAL = range(2, 8)

_NUMBER, _FIXED_64, _SIZED = range(3)


def decode(data: bytes) -> Message:
    """Split a message into its fields. Whole numbers are only noted as present."""
    message: Message = defaultdict(list)
    for number, content, _ in _fields(data):
        message[number].append(content)
    return message


def children(message: Message, number: int) -> list[Message]:
    return [decode(data) for data in message[number]]


def child(message: Message, number: int) -> Message:
    return decode(b"".join(message[number]))


def text(message: Message, number: int) -> str:
    return b"".join(message[number]).decode()


def encode(number: int, content: bytes | int) -> bytes:
    """One field. Fields put end to end make a message."""
    if isinstance(content, int):
        return _write_varint(number << 3 | _NUMBER) + _write_varint(content)
    return _write_varint(number << 3 | _SIZED) + _write_varint(len(content)) + content


def edit(data: bytes, numbers: Collection[int], change: Callable[[bytes], bytes]) -> bytes:
    """The message, with `change` applied to the content of the fields in `numbers`."""
    return b"".join(
        encode(number, change(content)) if number in numbers else whole for number, content, whole in _fields(data)
    )


def _fields(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each field's number, its content, and the field as it was written."""
    start = 0
    while start < len(data):
        tag, position = _read_varint(data, start)
        if tag & 7 == _NUMBER:
            length, position = 0, _read_varint(data, position)[1]
        elif tag & 7 == _SIZED:
            length, position = _read_varint(data, position)
        else:
            length = 8 if tag & 7 == _FIXED_64 else 4
        end = position + length
        yield tag >> 3, data[position:end], data[start:end]
        start = end


def _read_varint(data: bytes, position: int) -> tuple[int, int]:
    value = shift = 0
    while True:
        byte = data[position]
        value |= (byte & 0x7F) << shift
        position, shift = position + 1, shift + 7
        if byte < 0x80:
            return value, position


def _write_varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _write_varint(value >> 7)
