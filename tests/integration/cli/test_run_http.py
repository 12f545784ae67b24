"""`stepwell run` with a proxy, a client certificate and a token, all at once."""

import asyncio
import ssl

from aiohttp import web

from tests.support.authority import MUTUAL, Authority
from tests.support.http_servers import ForwardProxy, TokenServer, serve  # noqa: F401
from tests.support.installed_command import status_of


async def test_a_token_is_not_stored_and_an_accepted_call_is_undone(stepwell, workflow_file, serve, tmp_path):  # noqa: F811
    authority, issuer, seen = Authority(tmp_path), TokenServer(), []

    async def api(request):
        seen.append(f"{request.method} {request.headers['Authorization']}")
        return web.Response(text=f"you sent {request.headers['Authorization']}")

    url, issuer.url = await serve(api, authority.server(ssl.CERT_REQUIRED)), await serve(issuer.answer)
    cert, key = authority.issue("shop")
    secrets = [
        {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}
        for name, data in (("tls", {"ca": authority.pem, "cert": cert, "key": key}), ("api", {"token": "s3cret-token"}))
    ]

    def call(**given):
        return {"action": "http", "with": {"url": url, "tls": MUTUAL, "auth": issuer.auth(), **given}}

    order = {"name": "order", "after": ["look"], **call(form={}, response="Json"), "compensate": call(method="DELETE")}
    file = workflow_file([{"name": "look", **call()}, order], *secrets)
    async with ForwardProxy() as proxy:
        flags = ("--proxy", proxy.url, "--no-proxy", issuer.url.removeprefix("http://"))
        done = await asyncio.to_thread(stepwell, "run", file, "-o", "json", *flags)
    assert seen == [f"{method} Bearer access-token-1" for method in ("GET", "POST", "DELETE")]
    assert status_of(done)["steps"]["look"]["output"]["body"] == "you sent Bearer [redacted]"
    assert "access-token" not in done.stdout + done.stderr
    assert {head.split()[0] for head in proxy.heads} == {"CONNECT"}
