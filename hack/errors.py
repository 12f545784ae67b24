"""The one error that the local cluster's commands print without a traceback."""


class SetupError(Exception):
    """Something could not be built, started or stopped. The message says what, and where to look."""
