"""Prints text with its control characters escaped, so that a run's data cannot send commands to the terminal."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """For a cell of a table, where a line break could pass for another row."""
    return printable(" ".join(text.split()))


def print_out(text: str) -> None:
    print(printable(text), flush=True)


def print_err(text: str) -> None:
    """To standard error, where it stays out of a script's data."""
    print(printable(text), file=sys.stderr, flush=True)
