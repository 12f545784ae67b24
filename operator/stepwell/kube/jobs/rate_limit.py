"""Spaces out calls that many Jobs would make at the same moment."""

from stepwell.runtime.ports import Clock


class Pace:
    def __init__(self, clock: Clock, interval: int) -> None:
        self._clock, self._interval, self._next = clock, interval, 0

    def take_turn(self) -> bool:
        if (now := self._clock()) < self._next:
            return False
        self._next = now + self._interval
        return True
