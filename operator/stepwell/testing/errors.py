"""The errors with which a simulation fails a test."""

from stepwell.api.signal import REJECTED


class NotFakedError(AssertionError):
    """A step would have reached outside the test."""


class UpdateError(AssertionError):
    """An update has no reply: it was Rejected, or it was Delivered and its handler did not succeed."""

    def __init__(self, name: str, phase: str, reason: str, message: str) -> None:
        fate = "was rejected" if phase == REJECTED else "has no reply"
        super().__init__(f"the update {name!r} {fate} ({reason}): {message}")
        self.phase, self.reason, self.message = phase, reason, message


class StuckError(AssertionError):
    """What the test waits for will not happen."""
