"""The latest log lines of a step or a program. They are stored in the run's state, so their size is bounded."""

from collections.abc import Sequence

from stepwell.api.values import as_message
from stepwell.engine.state.facts import LogLine, Record

PROGRAM = ""
"""The key of the program's own lines, among the names of steps."""
TAIL_BYTES = 8 * 1024
_LINE_LENGTH = 6000
_LINE_OVERHEAD_BYTES = 64


def log_line(at: int, level: str, text: str, attempt: int | None = None) -> LogLine:
    """Cut the text so that the line fits in a tail, even if each character takes four bytes."""
    text = as_message(text, _LINE_LENGTH)
    if len(text.encode()) > _LINE_LENGTH + _LINE_OVERHEAD_BYTES:
        text = as_message(text, _LINE_LENGTH // 4)
    return LogLine(at=at, level=level, text=text, attempt=attempt)


def _size(line: LogLine) -> int:
    return len(line.text.encode()) + _LINE_OVERHEAD_BYTES


class Tail(Record):
    lines: tuple[LogLine, ...] = ()
    dropped: int = 0
    """How many lines came before these."""
    size: int = 0
    seq: int = 0
    """The last fact that changed it."""

    def extended(self, lines: Sequence[LogLine], dropped: int = 0, seq: int = 0) -> "Tail":
        """`dropped` lines were lost before `lines`. What is older goes too, so that a tail has no hole."""
        kept, size = (*self.lines, *lines), self.size + sum(map(_size, lines))
        first = 0
        while size > TAIL_BYTES or (dropped and first < len(self.lines)):
            size, first = size - _size(kept[first]), first + 1
        return Tail(lines=kept[first:], dropped=self.dropped + dropped + first, size=size, seq=seq)


NO_LINES = Tail()
