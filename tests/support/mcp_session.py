"""The real MCP client, talking to the installed command over its standard input and output."""

import contextlib
import json

from mcp import Client, StdioServerParameters

from tests.support.installed_command import STEPWELL


class Agent:
    def __init__(self, client):
        self.client = client

    async def call(self, tool, /, **arguments):
        result = await self.client.call_tool(tool, arguments)
        assert not result.is_error, result.content[0].text
        assert json.loads(result.content[0].text) == result.structured_content
        return result.structured_content

    async def refusal(self, tool, /, **arguments):
        result = await self.client.call_tool(tool, arguments)
        assert result.is_error
        return result.content[0].text

    async def tools(self):
        return {tool.name: tool for tool in (await self.client.list_tools()).tools}


@contextlib.asynccontextmanager
async def agent_with(*flags):
    noise = []

    async def note(message):
        if isinstance(message, Exception):
            noise.append(message)

    async with Client(
        StdioServerParameters(command=str(STEPWELL), args=["mcp", *flags]), message_handler=note
    ) as client:
        yield Agent(client)
    assert not noise, "standard output held more than the protocol"
