"""The `mcp` action."""
