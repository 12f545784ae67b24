"""Starts, reads and controls runs with the caller's own Kubernetes rights. The CLI, the web page and MCP use it."""

from stepwell.client.client import Client, connect
from stepwell.client.errors import ClientError, ForbiddenError, NotFoundError, RejectedError, UnavailableError

__all__ = ["Client", "ClientError", "ForbiddenError", "NotFoundError", "RejectedError", "UnavailableError", "connect"]
