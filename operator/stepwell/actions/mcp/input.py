"""The model that validates the `with` field of the `mcp` action."""

from pydantic import Field

from stepwell.actions.base import SecretKey
from stepwell.actions.http.credentials import AuthInput, TlsInput
from stepwell.actions.http.input import HeaderName, Url
from stepwell.api.base import Model
from stepwell.api.values import Object


class McpInput(Model):
    """One call of a tool on an MCP server."""

    url: Url
    """The server's Streamable HTTP endpoint."""
    tool: str = Field(min_length=1)
    """The tool's name."""
    arguments: Object | None = None
    """The tool's input."""
    secret_headers: dict[HeaderName, SecretKey] | None = None
    """Headers whose values come from Secrets. They never go to another origin."""
    tls: TlsInput | None = None
    """A private authority to trust, and a client certificate."""
    auth: AuthInput | None = None
    """Where to get a token for the header `Authorization`."""
