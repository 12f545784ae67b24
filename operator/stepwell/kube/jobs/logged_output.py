"""Takes a step's output from its Pod's log, unless standard error may have been mixed into it.

A container runtime stores each stream as entries: a whole line, a piece of a long line, or the text that a stream
ended on without a newline. The kubelet joins the entries of both streams in the order in which they were stored, so
one stream can land inside a line of the other. Nothing says which stream an entry came from. But `tailLines` counts
entries, so the size of a tail shows where they begin.
"""

from collections.abc import AsyncIterator, Callable
from typing import TypeAlias

from stepwell.api import limits
from stepwell.api.values import Object
from stepwell.engine.state.reports import Outcome, Success, lost_output
from stepwell.runtime.executors.containers import output_from_line
from stepwell.runtime.executors.marked_line import MarkedLine, find_marked_line

ReadLog: TypeAlias = Callable[[int | None], AsyncIterator[bytes]]
"""Gives that many of the log's last entries, or all of them."""

_CONTAINERD_PIECE = 16 * limits.KIB
_CRI_O_PIECE = 8 * limits.KIB
_MISSING_NEWLINE = lost_output(
    "the Job succeeded, but its log mixes standard error with standard output near the ::output:: line; "
    "end that line, and the last one of standard error, with a newline"
)


async def read_logged_output(read: ReadLog, container_id: str, schema: Object | None = None) -> Outcome:
    """Raises StoreError."""
    line = await find_marked_line(read(None))
    outcome = output_from_line(line, schema)
    if line is None or len(line.payload) > limits.STEP_OUTPUT_BYTES:
        return outcome
    lengths = [(line.length, 1), *line.later_lengths.items()]
    size = sum((length + 1) * count for length, count in lengths) - (not line.log_ends_with_newline)
    if await _size(read, sum(count for _, count in lengths)) == size:
        return outcome  # Each line is one entry.
    is_containerd = container_id.startswith("containerd://")
    piece = _CONTAINERD_PIECE if is_containerd else _CRI_O_PIECE
    if _may_be_cut(line, outcome, piece):
        message = (
            "the Job succeeded, but standard error may have cut its ::output:: line, since the node stores lines of "
            f"over {limits.describe_size(piece)} in pieces; print that line last, or make the output JSON"
        )
        return lost_output(message)
    # Other runtimes cut wherever a read ends, so their pieces tell nothing.
    return _MISSING_NEWLINE if is_containerd and not await _has_only_full_pieces(read, line, size, piece) else outcome


def _may_be_cut(line: MarkedLine, outcome: Outcome, piece: int) -> bool:
    """If another stream's line has ended this one early, its own end follows. JSON shows whether it is whole."""
    if line.longest_mention > piece:
        return True  # That may be a later output, behind a piece of the other stream.
    if line.length <= piece or not line.later_lengths:
        return False
    is_json = isinstance(outcome, Success) and isinstance(outcome.output, dict | list)
    return not is_json or max(line.later_lengths) > piece


async def _has_only_full_pieces(read: ReadLog, line: MarkedLine, size: int, piece: int) -> bool:
    """A short piece inside a line is the text that a stream ended on, so the rest of the line is the other's."""

    def pieces(length: int) -> int:
        return max(1, -(-length // piece))

    own, later = pieces(line.length), sum(pieces(length) * count for length, count in line.later_lengths.items())
    if await _size(read, own + later) != size:
        return False
    return own == 1 or await _size(read, later + 1) == size - (own - 1) * piece


async def _size(read: ReadLog, entries: int) -> int:
    return sum([len(chunk) async for chunk in read(entries)])
