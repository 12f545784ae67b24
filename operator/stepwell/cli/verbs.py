"""What holds for every verb: flags may come before it, and a reader that leaves ends it quietly."""

import os
import sys
from typing import Any

import typer
from typer.core import TyperGroup, TyperOption

from stepwell.cli.errors import ExitCode


class Verbs(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = next((at for at, word in enumerate(args) if self._are_flags_of(word, args[:at])), None)
        return super().parse_args(ctx, [args[at], *args[:at], *args[at + 1 :]] if at else args)

    def _are_flags_of(self, verb: str, words: list[str]) -> bool:
        """In `-n list get`, `list` is a namespace."""
        if verb not in self.commands:
            return False
        options = (each for each in self.commands[verb].params if isinstance(each, TyperOption))
        valued = {flag for option in options if not option.is_flag for flag in option.opts}
        left = iter(words)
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
