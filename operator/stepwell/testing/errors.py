"""How a simulation fails a test."""


class NotFakedError(AssertionError):
    """A step would have reached outside the test."""


class StuckError(AssertionError):
    """What the test waits for will not happen."""
