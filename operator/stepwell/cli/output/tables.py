"""Prints tables in kubectl's style, and formats the durations and values in their cells."""

import json
from collections.abc import Sequence

from rich.cells import cell_len

from stepwell.api.durations import format_duration, parse_time
from stepwell.api.values import Json, without_whole_decimals
from stepwell.cli.output.terminal import one_line
from stepwell.runtime.services import system_clock

_GAP = 3


class Table:
    """Prints a page of rows at a time. A later page may widen a column."""

    def __init__(self, *headings: str) -> None:
        self._unprinted: list[Sequence[object]] = [headings]
        self._widths = [0] * len(headings)

    def print(self, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            cells = [[one_line("" if cell is None else str(cell)) for cell in row] for row in (*self._unprinted, *rows)]
            self._unprinted = []
            self._widths = [max(pair) for pair in zip(self._widths, widths_of(cells), strict=True)]
            print(*("".join(padded(row, self._widths)).rstrip() for row in cells), sep="\n", flush=True)


def widths_of(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def padded(row: Sequence[str], widths: Sequence[int]) -> list[str]:
    return [cell + " " * (width + _GAP - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]


def elapsed(since: str | None, until: str | None = None) -> str:
    if since is None:
        return ""
    if until:
        return format_duration(parse_time(until) - parse_time(since))
    seconds = (system_clock() - parse_time(since)) // 1000
    return format_duration(seconds * 1000) if seconds > 0 else "0s"


def as_text(value: Json) -> str:
    return json.dumps(without_whole_decimals(value), ensure_ascii=False)
