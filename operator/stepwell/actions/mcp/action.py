"""The MCP connector. The `mcp` package is optional and slow to import, so it is loaded on the first call."""

import asyncio
import importlib
from collections.abc import Mapping

from stepwell.actions.base import ActionError, FinalError
from stepwell.actions.http.input import HttpInput
from stepwell.actions.http.oauth2 import Tokens
from stepwell.actions.http.request import HTTP_ERROR, build_request
from stepwell.actions.http.session import Session
from stepwell.actions.ports import OAuth2, Tls
from stepwell.api.values import Object

MCP_ERROR = "McpError"


class McpClient:
    def __init__(self, session: Session) -> None:
        self._session, self._tokens = session, Tokens(session)

    async def call_tool(
        self,
        url: str,
        tool: str,
        arguments: Object | None = None,
        *,
        secret_headers: Mapping[str, str] | None = None,
        tls: Tls | None = None,
        oauth2: OAuth2 | None = None,
        idempotency_key: str | None = None,
    ) -> Object:
        try:
            protocol = await asyncio.to_thread(importlib.import_module, "stepwell.actions.mcp.call")
        except ImportError as error:
            message = f"the mcp action needs the package `mcp` 2 ({error}); run pip install '.[mcp]' in a clone"
            raise FinalError(message, reason=MCP_ERROR) from None
        try:
            endpoint = build_request(HttpInput.of(url=url, method="POST"), secret_headers or {}, None).secured(tls)
            return await self._tokens.call(
                oauth2,
                endpoint,
                lambda to: protocol.call_tool(self._session, to, tool, arguments or {}, idempotency_key),
            )
        except ActionError as error:
            error.reason = MCP_ERROR if error.reason == HTTP_ERROR else error.reason
            raise
