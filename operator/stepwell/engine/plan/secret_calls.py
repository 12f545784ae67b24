"""`secret('NAME', 'KEY')` in a step's `with`: where the author wrote it, and what stands for it in the stored input.

The stored text keeps each call, and any other `{{` in it is escaped as in a template. Only the places where the
definition has a call are ever read back, so no data can pass for one.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stepwell.api.values import Json, Path
from stepwell.engine.expressions.expression import Expression, ExpressionError
from stepwell.engine.expressions.templates import Joiner, Piece, parse_parts
from stepwell.engine.plan.catalog import EVERY, members

GAP = "\0"
"""Stands for a call while the rest of its text is rendered. No value in a run can hold this character."""

_CALL = re.compile(r"""secret\s*\(\s*(['"])(?P<name>[a-z0-9.-]+)\1\s*,\s*(['"])(?P<key>[\w.-]+)\3\s*\)""", re.ASCII)
_BRACES = "{{ '{{' }}"
_STORED = re.compile(rf"{re.escape(_BRACES)}|\{{\{{ {_CALL.pattern} \}}\}}", re.ASCII)


class SecretCall(NamedTuple):
    name: str
    key: str

    def __str__(self) -> str:
        return f"{{{{ secret('{self.name}', '{self.key}') }}}}"


@dataclass(frozen=True)
class SecretText:
    """A string of `with` that calls `secret`."""

    place: Path
    parts: tuple[str | Expression | SecretCall, ...]

    @property
    def calls(self) -> tuple[SecretCall, ...]:
        return tuple(part for part in self.parts if isinstance(part, SecretCall))

    @property
    def has_data(self) -> bool:
        return any(isinstance(part, Expression) for part in self.parts)

    def with_gaps(self) -> str:
        """The template, with a GAP for each call."""
        return "".join(
            f"{{{{ {part.source} }}}}" if isinstance(part, Expression) else part if isinstance(part, str) else GAP
            for part in self.parts
        )


def secret_texts(value: Json, allowed: Sequence[Path], place: Path = ()) -> Iterator[SecretText]:
    """The strings that call `secret` at or under the `allowed` places of `with`, as the author wrote it."""
    if () in allowed and isinstance(value, str) and "secret" in value and GAP not in value:
        try:
            text = SecretText(place, tuple(map(_as_call, parse_parts(value))))
        except ExpressionError:
            return
        if text.calls:
            yield text
    for key, item in members(value):
        if below := [each[1:] for each in allowed if not each or each[0] in (key, EVERY)]:
            yield from secret_texts(item, below, (*place, key))


def _as_call(part: str | Expression) -> str | Expression | SecretCall:
    found = _CALL.fullmatch(part.source) if isinstance(part, Expression) else None
    return SecretCall(found["name"], found["key"]) if found else part


def joiner_with_calls(calls: Sequence[SecretCall], join: Joiner) -> Joiner:
    """Joins a template that has a GAP for each of `calls`, and gives its stored text."""

    def stored(pieces: Sequence[Piece]) -> str:
        texts = (text.replace("{{", _BRACES) for text in join(pieces).split(GAP))
        return "".join(f"{text}{call}" for text, call in zip(texts, (*calls, ""), strict=True))

    return stored


def split_stored(text: str) -> Iterator[str | SecretCall]:
    position = 0
    for found in _STORED.finditer(text):
        yield text[position : found.start()]
        yield SecretCall(found["name"], found["key"]) if found["name"] else "{{"
        position = found.end()
    yield text[position:]


def with_value_at(tree: Json, place: Path, value: Json) -> Json:
    """A copy of `tree` that has `value` at `place`."""
    if not place:
        return value
    changed = tree.copy()
    changed[place[0]] = with_value_at(tree[place[0]], place[1:], value)
    return changed


def value_at(tree: Json, place: Path) -> Json:
    return value_at(tree[place[0]], place[1:]) if place else tree
