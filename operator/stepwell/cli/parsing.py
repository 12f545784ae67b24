"""Makes Typer behave like kubectl: flags may come before the command, and a closed pipe ends it quietly."""

import os
import sys
from collections.abc import Iterator
from itertools import islice
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from stepwell.cli.errors import ExitCode


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Typer puts a required argument in braces, which reads as a template here."""
        return [piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)]


class OrderedCommand(Command):
    """Puts each flag's parameter in `meta["order"]`, since the values of two flags arrive in separate lists."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["order"] = [each.name for each in self.make_parser(ctx).parse_args(list(args))[2]]
        return super().parse_args(ctx, args)


class CommandGroup(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = next((at for at, word in enumerate(args) if self._are_flags_of(word, args[:at])), None)
        if at is not None:
            args = [args[at], *_without_equals([*args[:at], *args[at + 1 :]], self._flags_with_values(args[at]))]
        return super().parse_args(ctx, args)

    def _flags_with_values(self, command_name: str) -> set[str]:
        options = (each for each in self.commands[command_name].params if isinstance(each, TyperOption))
        return {flag for option in options if not option.is_flag for flag in option.opts}

    def _are_flags_of(self, command_name: str, words: list[str]) -> bool:
        """In `-n list get`, `list` is a namespace."""
        if command_name not in self.commands:
            return False
        takes_value, left = self._flags_with_values(command_name), iter(words)
        return all(word.startswith("-") and (word not in takes_value or next(left, None) is not None) for word in left)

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


def _without_equals(words: list[str], takes_value: set[str]) -> Iterator[str]:
    """kubectl takes `-o=json`, where the parser would keep the `=`."""
    left = iter(words)
    for word in left:
        yield from (word[:2], word[3:]) if word[:2] in takes_value and word[2:3] == "=" else (word,)
        yield from left if word == "--" else islice(left, int(word in takes_value))
