"""How a command gives up."""


class UsageError(Exception):
    """The command cannot do what it was asked. The text gives the cause and the remedy."""
