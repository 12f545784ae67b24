"""Finds the line of a Job's log that holds its output. Memory stays bounded however long the log or its lines are."""

from collections import Counter
from collections.abc import AsyncIterable
from dataclasses import dataclass, field

from stepwell.api import limits

MARKER = b"::output::"
_KEPT_BYTES = len(MARKER) + limits.STEP_OUTPUT_BYTES + len(b"\r!")


@dataclass
class MarkedLine:
    """The last line that starts with the marker. Lengths are in bytes, without the line feed."""

    payload: bytes
    """What follows the marker. One that is over the limit is cut, but stays over it."""
    length: int
    later_lengths: Counter[int] = field(default_factory=Counter)
    """How many lines of each length follow it."""
    longest_mention: int = 0
    """The length of the longest later line that has the marker further in."""
    log_ends_with_newline: bool = True


async def find_marked_line(chunks: AsyncIterable[bytes]) -> MarkedLine | None:
    found, start, length = None, b"", 0
    async for chunk in chunks:
        *endings, rest = chunk.split(b"\n")
        for ending in endings:
            found = _after_line(found, (start + ending)[:_KEPT_BYTES], length + len(ending))
            start, length = b"", 0
        start, length = (start + rest)[:_KEPT_BYTES], length + len(rest)
    if length and (found := _after_line(found, start, length)):
        found.log_ends_with_newline = False
    return found


def _after_line(found: MarkedLine | None, start: bytes, length: int) -> MarkedLine | None:
    if start.startswith(MARKER):
        return MarkedLine(start.removeprefix(MARKER).removesuffix(b"\r"), length)
    if found:
        found.later_lengths[length] += 1
        if MARKER in start:
            found.longest_mention = max(found.longest_mention, length)
    return found
