"""The errors that end a command, and the exit codes that scripts can rely on."""

from enum import IntEnum


class ExitCode(IntEnum):
    FAILED = 1
    """The run did not succeed, or it refused the message."""
    USAGE = 2
    NOT_FOUND = 3
    FORBIDDEN = 4
    UNAVAILABLE = 5
    TIMED_OUT = 6
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class UsageError(Exception):
    """The command cannot do what it was asked. The text gives the cause and the remedy."""


class CommandError(UsageError):
    """A UsageError that has its own exit code."""

    def __init__(self, message: str, code: ExitCode) -> None:
        super().__init__(message)
        self.code = code
