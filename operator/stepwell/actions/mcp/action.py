"""The MCP connector. The `mcp` package is optional and slow to import, so it is loaded on the first call."""

import asyncio
import importlib
from collections.abc import Mapping

import aiohttp

from stepwell.actions.base import FinalError
from stepwell.actions.http.input import HttpInput
from stepwell.actions.http.request import build_request
from stepwell.api.values import Object

MCP_ERROR = "McpError"


class McpClient:
    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session

    async def call_tool(
        self,
        url: str,
        tool: str,
        arguments: Object | None = None,
        *,
        secret_headers: Mapping[str, str] | None = None,
        idempotency_key: str | None = None,
    ) -> Object:
        try:
            protocol = await asyncio.to_thread(importlib.import_module, "stepwell.actions.mcp.call")
        except ImportError as error:
            message = f"the mcp action needs the package `mcp` 2 ({error}); run pip install '.[mcp]' in a clone"
            raise FinalError(message, reason=MCP_ERROR) from None
        endpoint = build_request(HttpInput.of(url=url, method="POST"), secret_headers or {}, None)
        result: Object = await protocol.call_tool(self._session, endpoint, tool, arguments or {}, idempotency_key)
        return result
