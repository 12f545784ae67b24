"""The error for files or options that cannot be run. It has its own module, so that the CLI can import it cheaply."""


class SetupError(ValueError):
    """The files or the options cannot be run as given. The text gives the cause and the remedy."""
