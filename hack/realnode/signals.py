"""Turns the signals that end a command into an exception, and keeps them from cutting its cleanup short."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hack.errors import SetupError

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def exiting_plainly() -> Iterator[None]:
    """Around a whole command: a signal or a SetupError unwinds it, and it exits with no traceback."""
    _raise_on_first()
    try:
        yield
    except SetupError as error:
        sys.exit(str(error))
    except Interrupted as interruption:
        sys.exit(128 + interruption.signal)


def _raise_on_first() -> None:
    def interrupt(number: int, _: FrameType | None) -> None:
        for ending in _ENDING:
            signal.signal(ending, lambda *_: None)
        raise Interrupted(number)

    for ending in _ENDING:
        # As under nohup.
        if signal.getsignal(ending) is not signal.SIG_IGN:
            signal.signal(ending, interrupt)


@contextmanager
def postponed() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
