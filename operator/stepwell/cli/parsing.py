"""What holds for every verb: flags may come before it, and a reader that leaves ends it quietly."""

import os
import sys
from collections.abc import Iterator
from itertools import islice
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from stepwell.cli.errors import ExitCode


class Verb(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Typer puts a required argument in braces, which reads as a template here."""
        return [piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)]


class Verbs(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = next((at for at, word in enumerate(args) if self._are_flags_of(word, args[:at])), None)
        if at is not None:
            args = [args[at], *_without_equals([*args[:at], *args[at + 1 :]], self._valued(args[at]))]
        return super().parse_args(ctx, args)

    def _valued(self, verb: str) -> set[str]:
        options = (each for each in self.commands[verb].params if isinstance(each, TyperOption))
        return {flag for option in options if not option.is_flag for flag in option.opts}

    def _are_flags_of(self, verb: str, words: list[str]) -> bool:
        """In `-n list get`, `list` is a namespace."""
        if verb not in self.commands:
            return False
        valued, left = self._valued(verb), iter(words)
        return all(word.startswith("-") and (word not in valued or next(left, None) is not None) for word in left)

    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                print(end="", flush=True)
        except BrokenPipeError:
            # Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(ExitCode.PIPE_CLOSED) from None


def _without_equals(words: list[str], valued: set[str]) -> Iterator[str]:
    """kubectl takes `-o=json`, where the parser would keep the `=`."""
    left = iter(words)
    for word in left:
        yield from (word[:2], word[3:]) if word[:2] in valued and word[2:3] == "=" else (word,)
        yield from left if word == "--" else islice(left, int(word in valued))
