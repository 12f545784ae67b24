"""The `mcp` action, against a server that loses sessions or gives odd results."""

import json

import pytest
from aiohttp import web

from stepwell import ActionError, AddressGuard
from stepwell.actions.proxy import Proxy
from tests.support.authority import MUTUAL
from tests.support.http_servers import ForwardProxy, TokenServer


class Server:
    def __init__(self, lost=0, status=404, result='{"content": []}'):
        self.lost, self.status, self.result = lost, status, result
        self.sessions, self.calls, self.revoked = 0, [], None

    async def answer(self, request):
        if request.method != "POST":
            return web.Response(status=405)
        if request.headers.get("Authorization", "") == self.revoked:
            return web.Response(status=401)
        message, session = await request.json(), request.headers.get("Mcp-Session-Id")
        if "id" not in message:
            return web.Response(status=202)

        def reply(field, text, **options):
            body = f'{{"jsonrpc": "2.0", "id": {json.dumps(message["id"])}, "{field}": {text}}}'
            return web.json_response(text=body, **options)

        if message["method"] == "initialize":
            self.sessions += 1
            hello = {"protocolVersion": "2025-06-18", "capabilities": {}, "serverInfo": {"name": "a", "version": "1"}}
            return reply("result", json.dumps(hello), headers={"Mcp-Session-Id": str(self.sessions)})
        if session is None or int(session) <= self.lost:
            return reply(
                "error", '{"code": -32000, "message": "no valid session"}', status=self.status if session else 400
            )
        self.calls.append(request.headers.get("Authorization"))
        return reply("result", self.result)


@pytest.mark.parametrize("status", [404, 400])
async def test_a_lost_session_is_replaced(serve, act, status):
    server = Server(lost=1, status=status)
    assert (await act("mcp", url=await serve(server.answer), tool="find"))["content"] == []
    assert (server.sessions, len(server.calls)) == (2, 1)


async def test_a_server_that_loses_every_session_is_left_to_retry(serve, act):
    server = Server(lost=99)
    with pytest.raises(ActionError, match="lost the session") as caught:
        await act("mcp", url=await serve(server.answer), tool="find")
    assert (caught.value.reason, caught.value.retryable, server.sessions) == ("McpError", True, 3)


async def test_odd_values_are_made_safe(serve, act):
    server = Server(result=r'{"content": [], "structuredContent": {"a": "\u0000", "b": 18446744073709551615}}')
    output = await act("mcp", url=await serve(server.answer), tool="find")
    assert output["structuredContent"] == {"a": "\ufffd", "b": "18446744073709551615"}


async def test_half_of_a_surrogate_pair_is_made_safe(serve, act):
    text = r"\ud83d \ud83d\ude00 \\ud83d \uDE00"
    server = Server(result=json.dumps({"content": [{"type": "text", "text": "TEXT"}]}).replace("TEXT", text * 9000))
    output = await act("mcp", url=await serve(server.answer), tool="find")
    assert output["content"][0]["text"] == "\ufffd 😀 \\ud83d \ufffd" * 9000


@pytest.mark.parametrize(
    "result", ["not json", '{"content": 1}', '{"content": [], "structuredContent": {"a": %s}}' % ("[" * 40 + "]" * 40)]
)
async def test_a_call_whose_result_cannot_be_read_counts_as_done(serve, act, result):
    with pytest.raises(ActionError) as caught:
        await act("mcp", url=await serve(Server(result=result).answer), tool="find")
    assert (caught.value.work_done, caught.value.retryable) == (True, False), caught.value.message


class TestBehindProxy:
    @pytest.fixture
    async def proxy(self):
        async with ForwardProxy() as server:
            yield server

    @pytest.fixture
    def guard(self, proxy):
        return AddressGuard(["127.0.0.1"], proxy=Proxy(proxy.url))

    async def test_with_tls_and_a_token_that_is_revoked(self, serve, act, authority, proxy):
        server, issuer = Server(), TokenServer()
        url, issuer.url = await serve(server.answer, authority.server()), await serve(issuer.answer)
        for server.revoked in (None, "Bearer access-token-1"):
            await act("mcp", url=url, tool="find", tls=MUTUAL, auth=issuer.auth())
        assert server.calls == ["Bearer access-token-1", "Bearer access-token-2"]
        assert {head.split()[0] for head in proxy.heads} == {"POST", "CONNECT"}
