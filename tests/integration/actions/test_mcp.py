import asyncio
import socket
import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
import uvicorn
from mcp.server.mcpserver import MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from starlette.responses import Response

import stepwell

TOKEN = {"X-Token": {"name": "api", "key": "token"}}


@asynccontextmanager
async def serving(**options):
    tools, seen = MCPServer("shop"), SimpleNamespace(headers=[], answer=None, old=False, waiting=asyncio.Event())

    @tools.tool()
    async def add(a: int, b: int) -> int:
        return a + b

    @tools.tool()
    async def refuse() -> str:
        raise ToolError("out of stock")

    @tools.tool()
    async def flood() -> str:
        return "x" * 3_000_000

    @tools.tool()
    async def wait() -> str:
        seen.waiting.set()
        await asyncio.Event().wait()

    application = tools.streamable_http_app(**options)

    async def front(scope, receive, send):
        seen.headers.append(headers := dict(scope["headers"]))
        is_too_new = seen.old and headers.get(b"mcp-method") == b"server/discover"
        await (Response(status_code=400) if is_too_new else seen.answer or application)(scope, receive, send)

    server = uvicorn.Server(uvicorn.Config(front, lifespan="off", log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        seen.url = f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        async with tools.session_manager.run():
            task = asyncio.create_task(server._serve([listener]))
            try:
                yield seen
            finally:
                server.should_exit = server.force_exit = True
                await task


async def failure_of(work):
    with pytest.raises(stepwell.ActionError) as caught:
        await work
    return caught.value


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("json_response", [False, True])
async def test_a_tool_is_called_with_the_secret_headers(act, json_response, old):
    async with serving(json_response=json_response) as server:
        server.old = old
        result = await act("mcp", url=server.url, tool="add", arguments={"a": 2, "b": 3}, secretHeaders=TOKEN)
        flooded = await failure_of(act("mcp", url=server.url, tool="flood", secretHeaders=TOKEN))
    assert result == {"content": [{"type": "text", "text": "5"}], "structuredContent": {"result": 5}}
    assert (flooded.reason, flooded.retryable) == ("InvalidOutput", False)
    assert {headers[b"x-token"] for headers in server.headers} == {b"s3cret-token"}
    assert any(b"mcp-session-id" in headers for headers in server.headers) == old


@pytest.mark.parametrize(
    ("tool", "answer", "retryable", "said"),
    [
        ("refuse", None, False, "out of stock"),
        ("absent", None, False, "absent"),
        ("add", Response("busy", 503), True, "returned 503: busy"),
        ("add", Response("who?", 401), False, "returned 401"),
        ("add", Response("nothing here", 404), False, "Streamable HTTP endpoint"),
        ("add", Response("<html>", media_type="text/html"), False, "text/html"),
    ],
)
async def test_failures(act, tool, answer, retryable, said):
    async with serving() as server:
        server.answer = answer
        error = await failure_of(act("mcp", url=server.url, tool=tool))
    assert (error.reason, error.retryable, said in error.message) == ("McpError", retryable, True), error.message


async def test_a_server_that_is_down_is_retryable(act):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        error = await failure_of(act("mcp", url=f"http://127.0.0.1:{unused.getsockname()[1]}/mcp", tool="add"))
    assert (error.retryable, "cannot connect" in error.message) == (True, True)


async def test_a_redirect_to_another_origin_is_not_followed(act):
    async with serving() as server, serving() as other:
        server.answer = Response(status_code=307, headers={"Location": other.url})
        error = await failure_of(act("mcp", url=server.url, tool="add", secretHeaders=TOKEN))
    assert (other.headers, error.retryable, "not followed" in error.message) == ([], False, True)


@pytest.mark.parametrize("guard", [stepwell.AddressGuard()])
async def test_the_guard_applies(act):
    async with serving() as server:
        error = await failure_of(act("mcp", url=server.url.replace("127.0.0.1", "localhost"), tool="add"))
    assert (server.headers, error.retryable, "loopback address" in error.message) == ([], False, True)


async def test_a_call_can_be_cancelled(act):
    async with serving() as server:
        call = asyncio.create_task(act("mcp", url=server.url, tool="wait"))
        await server.waiting.wait()
        call.cancel()
        await asyncio.wait([call])
    assert call.cancelled()


async def test_a_missing_package_is_named(act, monkeypatch):
    monkeypatch.delitem(sys.modules, "stepwell.actions.mcp.call", raising=False)
    monkeypatch.setitem(sys.modules, "mcp", None)
    assert "pip install '.[mcp]'" in (await failure_of(act("mcp", url="http://127.0.0.1/mcp", tool="add"))).message
