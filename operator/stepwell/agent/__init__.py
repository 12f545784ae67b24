"""The MCP server, through which agents start, inspect and control runs."""
