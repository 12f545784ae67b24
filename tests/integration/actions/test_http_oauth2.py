"""The field `auth.oauth2`, against a token endpoint and an API on loopback."""

import asyncio
import ssl
from base64 import b64encode

import pytest
from aiohttp import web

from tests.support.authority import MUTUAL
from tests.support.http_servers import TokenServer, echo


@pytest.fixture
async def issuer(serve):
    server = TokenServer()
    server.url = await serve(server.answer)
    return server


async def test_steps_share_one_token(serve, sent, issuer):
    url, auth = await serve(echo), issuer.auth(clientId="a:b c", scopes=["read", "write"])
    seen = await asyncio.gather(*(sent(url, auth=auth) for _ in range(5)))
    assert {each["headers"]["authorization"] for each in seen} == {"Bearer access-token-1"}
    login = b64encode(b"a%3Ab+c:s3cret-token").decode()
    assert issuer.asked == [(f"Basic {login}", {"grant_type": "client_credentials", "scope": "read write"})]


async def test_another_secret_or_scope_gets_another_token(serve, sent, issuer, secrets):
    url = await serve(echo)
    seen = [await sent(url, auth=issuer.auth()), await sent(url, auth=issuer.auth(scopes=["admin"]))]
    secrets["api", "token"] = "another"
    seen.append(await sent(url, auth=issuer.auth()))
    assert [each["headers"]["authorization"][-1] for each in seen] == ["1", "2", "3"]


@pytest.mark.parametrize(("expires_in", "requests"), [(0, 2), ("0", 2), ("3600", 1), (None, 1), ("soon", 1)])
async def test_a_token_that_has_expired_is_renewed(serve, sent, issuer, expires_in, requests):
    url, issuer.expires_in = await serve(echo), expires_in
    await sent(url, auth=issuer.auth())
    assert (await sent(url, auth=issuer.auth()))["headers"]["authorization"] == f"Bearer access-token-{requests}"


async def test_a_revoked_token_is_replaced_once(serve, act, failure, issuer):
    valid, seen = {"1", "2"}, []

    async def api(request):
        seen.append(request.headers["Authorization"][-1])
        return web.Response(status=200 if seen[-1] in valid else 401, text=request.headers["Authorization"][7:])

    url = await serve(api)
    await act("http", url=url, auth=issuer.auth())
    valid.remove("1")
    await act("http", url=url, json={}, auth=issuer.auth())
    valid.clear()
    error = await failure(url, auth=issuer.auth())
    assert (seen, error.status, error.message.endswith("401: [redacted]")) == (list("11223"), 401, True)


async def test_a_post_is_not_sent_again_for_a_401_after_its_redirect(serve, act, failure, issuer):
    methods = []

    async def api(request):
        methods.append(request.method)
        return web.Response(status=303 if request.method == "POST" else 401, headers={"Location": "/receipt"})

    await act("http", url=await serve(), auth=issuer.auth())
    assert (await failure(await serve(api), json={}, auth=issuer.auth())).status == 401
    assert methods == ["POST", "GET"]


async def test_a_server_that_reads_only_the_form(serve, sent, issuer):
    issuer.takes_basic = False
    secret = {"name": "api", "key": "echoed"}
    await sent(await serve(echo), auth=issuer.auth(clientId=secret, clientSecret=secret))
    form = {"grant_type": "client_credentials", "client_id": "s3cret-token", "client_secret": "s3cret-token"}
    assert issuer.asked[-1] == (None, form)


async def test_a_token_stays_with_its_origin(serve, sent, issuer):
    seen = await sent(await serve(echo), query={"redirect": 307, "to": await serve(echo)}, auth=issuer.auth())
    assert "authorization" not in seen["headers"]


async def test_the_token_endpoint_gets_the_client_certificate(serve, sent, issuer, authority):
    issuer.url = await serve(issuer.answer, authority.server(ssl.CERT_REQUIRED))
    seen = await sent(await serve(echo, authority.server()), auth=issuer.auth(), tls=MUTUAL)
    assert seen["headers"]["authorization"] == "Bearer access-token-1"


@pytest.mark.parametrize(
    ("answer", "retryable", "cause"),
    [
        ({"status": 401, "text": "invalid_client s3cret-token"}, False, "401: invalid_client [redacted]"),
        ({"status": 503}, True, "returned 503"),
        ({"status": 307, "headers": {"Location": "/elsewhere"}}, False, "returned 307"),
        ({"text": '{"token": "s3cret-token"}'}, False, "no access_token"),
        ({"text": "<html>"}, False, "no access_token"),
    ],
)
async def test_failures_of_the_token_endpoint(serve, failure, issuer, answer, retryable, cause):
    error = await failure(await serve(), auth=issuer.auth(tokenUrl=await serve(**answer)))
    assert (error.reason, error.retryable, error.status) == ("HttpError", retryable, None)
    assert "was not sent, for lack of an OAuth2 token" in error.message
    assert cause in error.message
    assert "s3cret" not in error.message


async def test_the_token_endpoint_is_guarded(serve, failure, issuer, guard):
    guard.set_api_server([("127.0.0.1", int(issuer.url.rpartition(":")[2]))])
    assert "API server" in (await failure(await serve(), auth=issuer.auth())).message
    assert issuer.asked == []
