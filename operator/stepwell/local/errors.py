"""How a local run refuses what it is asked."""


class SetupError(ValueError):
    """The files or the options cannot be run as given. The text gives the cause and the remedy."""
