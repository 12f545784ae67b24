"""The flags and the body of each command."""
