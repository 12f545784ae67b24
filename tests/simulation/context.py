"""What all parts of one seed share: its random numbers, its clock, its trace and its first violation."""

import hashlib
import random

from stepwell.api.durations import parse_time
from stepwell.testing.loop import VirtualLoop

EPOCH = parse_time("2030-01-01T00:00:00Z")
NAMESPACE = "shop"


def run_sync(coroutine):
    """The result of a coroutine that never waits, as those of MemoryStore."""
    try:
        coroutine.send(None)
    except StopIteration as stop:
        return stop.value
    raise AssertionError("it waited")


class SeedContext:
    def __init__(self, seed, is_traced):
        self.rng = random.Random(f"faults {seed}")
        self.loop = VirtualLoop(self._refuse)
        self.violation = None
        self.digest = hashlib.sha256()
        self._is_traced = is_traced

    def clock(self):
        return EPOCH + self.loop.milliseconds

    def happens(self, probability):
        return self.rng.random() < probability

    def note(self, text):
        line = f"{self.loop.time():10.3f} {text}"
        self.digest.update(line.encode())
        if self._is_traced and not self.violation:
            print(line)

    def require(self, holds, rule, what):
        """It does not raise, since the runtime would take that for a fault of one run and carry on."""
        if not holds and not self.violation:
            self.note(f"VIOLATION of {rule}")
            self.violation = f"{rule}: {what}"

    def _refuse(self, what):
        raise AssertionError(f"the simulation tried to {what}")
