"""The MCP server, through which agents start, inspect and steer runs."""
