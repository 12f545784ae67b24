"""Spaces out calls that many Jobs would make at the same moment."""

from stepwell.runtime.ports import Clock


class RateLimiter:
    def __init__(self, clock: Clock, interval: int) -> None:
        self._clock, self._interval, self._next = clock, interval, 0

    def try_acquire(self) -> bool:
        if (now := self._clock()) < self._next:
            return False
        self._next = now + self._interval
        return True
