"""Rewrites the loops that build lists, so that `map` and `filter` can reach the limit on items.

The library copies the result for each item that it adds, and frees nothing until the end: 9,999 items take 1.6 GB.
A rewritten loop carries the pair [done, batch] instead, and copies `done` only when a batch is full.
"""

from stepwell.engine.expressions.wire import (
    ACCUMULATOR,
    CALL,
    CONDITION,
    CONSTANT,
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

_BATCH_ITEMS = 100
# The macros' own name for their result. No source can spell it, so only their loops match.
_RESULT = "@result"


def batch_loops(serialized: bytes) -> bytes:
    """Takes and gives a ParsedExpr, wrapped in an Any."""
    return edit(serialized, [2], lambda parsed: edit(parsed, [2], _rewrite))


def _rewrite(node: bytes) -> bytes:
    node = edit(node, [SELECT, LIST], lambda inner: edit(inner, [1], _rewrite))
    node = edit(node, [CALL], lambda call: edit(call, [1, 3], _rewrite))
    node = edit(node, [STRUCT], lambda struct: edit(struct, [2], lambda entry: edit(entry, [3, 4], _rewrite)))
    return edit(node, [LOOP], _rewrite_loop)


def _rewrite_loop(loop: bytes) -> bytes:
    loop = edit(loop, [RANGE, INITIAL, CONDITION, STEP, FINAL], _rewrite)
    fields = decode(loop)
    if text(fields, ACCUMULATOR) != _RESULT or not child(fields, INITIAL)[LIST]:
        return loop
    loop = edit(loop, [INITIAL], lambda _: _list(_list(), _list()))
    loop = edit(loop, [FINAL], lambda _: _call("_+_", _half(0), _half(1)))
    return edit(loop, [STEP], _rewrite_step)


def _rewrite_step(step: bytes) -> bytes:
    """A step is `@result + [ITEM]`, or that as the first branch of `WANTED ? ... : @result`."""
    call = child(decode(step), CALL)
    arguments = call[3]
    if text(call, 2) == "_?_:_":
        return _call("_?_:_", arguments[0], _rewrite_step(arguments[1]), arguments[2])
    done, batch = _half(0), _half(1)
    has_room = _call("_<_", _call("size", batch), _integer(_BATCH_ITEMS))
    return _list(
        _call("_?_:_", has_room, done, _call("_+_", done, batch)),
        _call("_+_", _call("_?_:_", has_room, batch, _list()), arguments[1]),
    )


def _half(index: int) -> bytes:
    return _call("_[_]", encode(IDENTIFIER, encode(1, _RESULT.encode())), _integer(index))


def _call(function: str, *arguments: bytes) -> bytes:
    return encode(CALL, encode(2, function.encode()) + b"".join(encode(3, argument) for argument in arguments))


def _list(*items: bytes) -> bytes:
    return encode(LIST, b"".join(encode(1, item) for item in items))


def _integer(value: int) -> bytes:
    return encode(CONSTANT, encode(3, value))
