"""Splits SQL text into its statements, where `psql` would. No I/O."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

_TOKEN = re.compile(
    r"""
      (?P<blank> \s+ | --[^\n\r]* )
    | [eE]'(?:[^'\\]|\\.|'')*+'? | '[^']*'? | "[^"]*"?
    | (?P<tag>\$(?:[^\W\d]\w*)?\$) .*? (?:(?P=tag)|\Z)
    | \$(?P<param>[0-9]{1,9})
    | [^\W\d][\w$]* | /\* | .
    """,
    re.VERBOSE | re.DOTALL,
)
_COMMENT_MARK = re.compile(r"/\*|\*/")
_TRANSACTION_CONTROL = re.compile(
    r"(begin|start|commit|end|abort|prepare transaction|rollback(?!( work| transaction)? to\b))\b"
)
_ROUTINE = re.compile(r"create (or replace )?(function|procedure)\b")
_OPENING_WORDS = 4


@dataclass
class Command:
    """One statement."""

    pieces: list[str | int] = field(default_factory=list)
    """Its text, with a number for each $1, $2 and so on."""
    opening: str = ""
    """Its first words, in lower case."""

    @property
    def controls_transaction(self) -> bool:
        return bool(_TRANSACTION_CONTROL.match(self.opening))

    @property
    def copies_with_client(self) -> bool:
        words = (text for piece in self.pieces if (text := str(piece).lower().strip()))
        return self.opening.startswith("copy ") and not {("from", "stdin"), ("to", "stdout")}.isdisjoint(
            pairwise(words)
        )

    @property
    def numbers(self) -> list[int]:
        """The parameters that it takes. In these two commands, $1 belongs to what is being defined."""
        defines = _ROUTINE.match(self.opening) or self.opening.startswith("prepare ")
        return [] if defines else sorted({piece for piece in self.pieces if isinstance(piece, int)})

    def bound(self, params: Sequence[object]) -> tuple[str, list[object]]:
        """Its text and its own share of `params`, numbered from $1, since Postgres allows no gaps."""
        places = {number: place for place, number in enumerate(self.numbers, 1)}
        text = "".join(piece if isinstance(piece, str) else f"${places.get(piece, piece)}" for piece in self.pieces)
        return text, [params[number - 1] for number in places]


def split_script(sql: str, *, in_transaction: bool) -> list[Command]:
    """Raises ValueError if it cannot be run."""
    commands = list(_commands(sql))
    if not commands:
        raise ValueError("holds no statement; write one, or remove the entry")
    if in_transaction and any(command.controls_transaction for command in commands):
        raise ValueError(
            "begins or ends a transaction, but the statements already run in one; remove it, or set transaction: false"
        )
    return commands


def _commands(sql: str) -> Iterator[Command]:
    command, words, depth, blocks = Command(), list[str](), 0, 0
    for kind, text in _tokens(sql):
        if text == ";" and not depth and not blocks:
            yield from [command] if words else []
            command, words = Command(), []
            continue
        if text == "\\":
            raise ValueError("holds one of psql's own backslash commands, which the server does not know; write SQL")
        command.pieces.append(int(text[1:]) if kind == "param" else text)
        if kind != "blank" and len(words) < _OPENING_WORDS:
            words.append(text.lower())
            command.opening = " ".join(words)
        depth = max(0, depth + {"(": 1, ")": -1}.get(text, 0))
        # The body of BEGIN ATOMIC holds semicolons, and CASE ends as it does.
        if (word := text.lower()) in ("begin", "case", "end") and not depth and _ROUTINE.match(command.opening):
            blocks = max(0, blocks - 1) if word == "end" else blocks + (word == "begin" or blocks > 0)
    yield from [command] if words else []


def _tokens(sql: str) -> Iterator[tuple[str | None, str]]:
    position = 0
    while token := _TOKEN.match(sql, position):
        kind, end = ("blank", _comment_end(sql, position)) if token[0] == "/*" else (token.lastgroup, token.end())
        yield kind, sql[position:end]
        position = end


def _comment_end(sql: str, start: int) -> int:
    depth = 0
    for mark in _COMMENT_MARK.finditer(sql, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    raise ValueError("has a comment that never ends; close it with */")
