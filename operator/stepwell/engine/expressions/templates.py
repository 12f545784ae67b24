"""Parses and renders templates: strings with `{{ expression }}` in them, at any depth of a JSON value."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from stepwell.api import limits
from stepwell.api.values import Json, Path, format_path, oversize, to_text
from stepwell.engine.expressions.expression import Expression, ExpressionError, Scope, parse_expression

_CEL_TOKEN = re.compile(
    r"""
      (?<!\w)[bB]?[rR][bB]?(?:'''.*?'''|\"\"\".*?\"\"\"|'[^'\n]*'|"[^"\n]*")
    | '''(?:\\.|[^\\])*?''' | \"\"\"(?:\\.|[^\\])*?\"\"\" | '(?:\\.|[^'\\\n])*' | "(?:\\.|[^"\\\n])*"
    | //(?:(?!\{\{|\}\})[^\n])*
    | [{}'"\\]
    """,
    re.VERBOSE | re.DOTALL,
)


class Piece(NamedTuple):
    text: str
    is_data: bool
    """True if an expression gave it; False if the author wrote it."""


Joiner: TypeAlias = Callable[[Sequence[Piece]], str]


def join_text(pieces: Sequence[Piece]) -> str:
    return "".join(piece.text for piece in pieces)


@dataclass(frozen=True)
class Template:
    path: Path
    parts: tuple[str | Expression, ...]
    join: Joiner | None
    """None: a lone expression keeps its value's type, and anything else is joined as plain text."""


def has_templates(tree: Json) -> bool:
    items = tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    return isinstance(tree, Template) or any(map(has_templates, items))


def parse_parts(text: str) -> tuple[str | Expression, ...]:
    parts: list[str | Expression] = []
    position = 0
    while (opening := text.find("{{", position)) >= 0:
        closing = _find_closing(text, opening + 2)
        if closing is None:
            raise ExpressionError(
                f"`{text[opening : opening + 60]}` has no closing }}}} within {limits.EXPRESSION_LENGTH:,} characters; "
                "close it and its quotes, or write {{ '{{' }} for literal braces"
            )
        parts += [text[position:opening], parse_expression(text[opening + 2 : closing])]
        position = closing + 2
    return tuple(part for part in (*parts, text[position:]) if part)


def embedded_expressions(text: str) -> Iterator[Expression]:
    """The braces that parse as CEL, in text that may use braces for something else."""
    for opening in re.finditer(r"\{\{", text):
        if (closing := _find_closing(text, opening.end())) is not None:
            try:
                yield parse_expression(text[opening.end() : closing])
            except ExpressionError:
                continue


def _find_closing(text: str, start: int) -> int | None:
    end = start + limits.EXPRESSION_LENGTH + 2
    if text.find("}}", start, end) < 0:
        return None
    depth = 0
    for token in _CEL_TOKEN.finditer(text, start, end):
        if depth == 0 and text.startswith("}}", token.start()):
            return token.start()
        # None of these can be in sound CEL, and giving up here keeps text full of braces quick to search.
        if token[0] in ("'", '"', "\\") or text.startswith("{{", token.start()):
            return None
        depth = max(0, depth + {"{": 1, "}": -1}.get(token[0], 0))
    return None


def render(tree: Json, scope: Scope, max_bytes: int) -> Json:
    """Replace each Template in `tree` by its value. Stops early once the values pass `max_bytes`."""
    return _Renderer(scope, max_bytes).visit(tree)


class _Renderer:
    """A recursive closure would be a cycle, and keep the run's state in memory until the next collection."""

    def __init__(self, scope: Scope, max_bytes: int) -> None:
        self._scope, self._max_bytes, self._remaining = scope, max_bytes, max_bytes

    def visit(self, node: Json) -> Json:
        if isinstance(node, dict):
            return {key: self.visit(item) for key, item in node.items()}
        if isinstance(node, list):
            return [self.visit(item) for item in node]
        if not isinstance(node, Template):
            return node
        try:
            return self._fill(node)
        except ExpressionError as error:
            raise type(error)(f"{format_path(node.path)}: {error}") from None

    def _fill(self, template: Template) -> Json:
        if template.join is None and len(template.parts) == 1 and isinstance(template.parts[0], Expression):
            return self._evaluate(template.parts[0])[0]
        pieces = [Piece(p, False) if isinstance(p, str) else Piece(self._evaluate(p)[1], True) for p in template.parts]
        return (template.join or join_text)(pieces)

    def _evaluate(self, expression: Expression) -> tuple[Json, str]:
        value = expression.evaluate(self._scope)
        text = to_text(value)
        self._remaining -= len(text)
        if self._remaining < 0:
            raise oversize(self._max_bytes)
        return value, text
