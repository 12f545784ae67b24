"""The `http` action."""
