"""The `http` action, against servers of the test's own on loopback."""

import asyncio
import socket
from datetime import UTC, datetime

import pytest
from aiohttp import ThreadedResolver, web

from stepwell.actions.base import KeyConflictError
from stepwell.actions.guard import AddressGuard
from stepwell.actions.http.response import retry_after_ms
from tests.support.http_servers import echo

TOKEN = {"X-Token": {"name": "api", "key": "token"}}
JSON = "application/json"
FORM = "application/x-www-form-urlencoded"


def port_of(url):
    return int(url.rpartition(":")[2])


@pytest.mark.parametrize(
    ("given", "method", "body", "content_type"),
    [
        ({}, "GET", "", None),
        ({"method": "post"}, "POST", "", None),
        ({"json": {"n": 5.0, "é": None}}, "POST", '{"n":5,"é":null}', JSON),
        ({"json": None, "method": "Put"}, "PUT", "null", JSON),
        ({"body": "é"}, "POST", "é", "text/plain; charset=utf-8"),
        ({"body": "a,b", "headers": {"content-type": "text/csv"}}, "POST", "a,b", "text/csv"),
        ({"form": {"a b": "é+&=", "n": [1.0, True], "none": None}}, "POST", "a+b=%C3%A9%2B%26%3D&n=1&n=true", FORM),
        ({"form": {}}, "POST", "", FORM),
        ({"body": {"a": "b&c"}, "headers": {"content-type": FORM}}, "POST", "a=b%26c", FORM),
        ({"body": {"a": "b&c"}, "headers": {"content-type": JSON}}, "POST", '{"a":"b&c"}', JSON),
    ],
)
async def test_method_and_body(serve, sent, given, method, body, content_type):
    seen = await sent(await serve(echo), **given)
    assert (seen["method"], seen["body"], seen["headers"].get("content-type")) == (method, body, content_type)


async def test_a_nested_body_is_not_sent_as_a_form(serve, failure):
    error = await failure(await serve(), body={"a": {"b": 1}}, headers={"Content-Type": FORM})
    assert (error.reason, error.message.startswith("with.body.a is nested")) == ("InvalidInput", True)


async def test_escapes_are_kept_and_literals_encoded(serve, sent):
    url = await serve(echo) + "/a%2Fb/%2E%2E/é 5%?q=%26%2f ü#fragment"
    seen = await sent(url, query={"t": [1.0, None, True], "none": None, "s": "a&b +%41"})
    assert seen["target"] == "/a%2Fb/%2E%2E/%C3%A9%205%25?q=%26%2f%20%C3%BC&t=1&t=true&s=a%26b%20%2B%2541"


async def test_headers(serve, sent):
    url = await serve(echo)
    seen = await sent(url.replace("//", "//me:p%40ss@"), headers={"N": 2.0, "Gone": None}, secretHeaders=TOKEN)
    expected = {"n": "2", "x-token": "s3cret-token", "idempotency-key": "key-1", "authorization": "Basic bWU6cEBzcw=="}
    assert expected.items() <= seen["headers"].items()
    assert "gone" not in seen["headers"]
    assert (await sent(url, headers={"idempotency-KEY": "mine"}))["headers"]["idempotency-key"] == "mine"


@pytest.mark.parametrize(
    "given", [{"headers": {"A": "s3cret\r\nB: 1"}}, {"secretHeaders": {"A": {"name": "api", "key": "echoed"}}}]
)
async def test_line_break_in_a_header(serve, failure, given):
    error = await failure(await serve(echo), **given)
    assert "the header A holds a line break" in error.message
    assert "s3cret" not in error.message
    assert not error.retryable


async def test_calls_share_a_connection_but_no_cookies_or_environment(serve, sent, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text("default login me password secret")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("http_proxy", await serve(status=502))
    url = await serve(echo)
    first, second = await sent(url), await sent(url)
    assert first["peer"] == second["peer"]
    assert not {"cookie", "authorization"} & second["headers"].keys()


async def test_the_pool_has_no_limit(serve, act):
    everyone = asyncio.Barrier(120)

    async def wait_for_everyone(request):
        await everyone.wait()
        return web.Response()

    url = await serve(wait_for_everyone)
    outputs = await asyncio.gather(*(act("http", url=url) for _ in range(everyone.parties)))
    assert {output["status"] for output in outputs} == {200}


@pytest.mark.parametrize(("status", "retryable"), [(302, False), (404, False), (408, True), (429, True), (503, True)])
async def test_unexpected_status(serve, failure, status, retryable):
    url = await serve(status=status, text="out of\nstock", headers={"Retry-After": "3"})
    error = await failure(url.replace("//", "//me:password@") + "/holds?token=1")
    assert error.message == f"GET {url}/holds returned {status}: out of stock"
    assert (error.reason, error.status, error.retryable, error.retry_after_ms) == ("HttpError", status, retryable, 3000)


@pytest.mark.parametrize(
    ("answer", "retryable"),
    [
        ({"text": "name taken"}, False),
        ({"text": "Idempotency-Key in use"}, True),
        ({"headers": {"Retry-After": "1"}}, True),
    ],
)
async def test_a_409_that_says_the_key_is_in_use_is_retryable(serve, failure, answer, retryable):
    error = await failure(await serve(status=409, **answer), json={})
    assert (type(error), error.retryable) == (KeyConflictError, retryable)


async def test_the_excerpt_never_cuts_a_secret_in_half(serve, failure):
    error = await failure(await serve(status=401, text="x" * 494 + "s3cret-token"), secretHeaders=TOKEN)
    assert "s3c" not in error.message


async def test_expect_status(serve, act, failure):
    url = await serve(status=302, headers={"Location": "/elsewhere"})
    assert (await act("http", url=url, expectStatus=302.0))["headers"]["location"] == "/elsewhere"
    error = await failure(await serve(), expectStatus=[201, 404])
    assert error.message.endswith("returned 200, not the expected 201 or 404")
    assert not error.retryable


@pytest.mark.parametrize(
    ("header", "wait"),
    [
        ("1.5", 1500),
        ("Thu, 01 Jan 2026 00:00:10 GMT", 10_000),
        ("Thu Jan  1 00:01:00 2026", 60_000),
        ("9" * 400, 86_400_000),
        *[(nonsense, 0) for nonsense in ("", "-1", "nan", "soon", "Wed, 01 Jan 2025 00:00:00 GMT")],
    ],
)
def test_retry_after(header, wait):
    assert retry_after_ms(header, datetime(2026, 1, 1, tzinfo=UTC)) == wait


async def test_network_errors_are_retryable(serve, failure):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        causes = {
            f"http://127.0.0.1:{not_listening.getsockname()[1]}": "Connection refused",
            (await serve()).replace("http", "https"): "TLS handshake",
        }
        for url, cause in causes.items():
            error = await failure(url + "?token=1")
            assert (error.reason, error.retryable, error.status) == ("HttpError", True, None)
            assert cause in error.message
            assert "token" not in error.message


async def test_a_post_is_not_sent_again_when_a_kept_connection_drops(serve, act, failure):
    methods = []

    async def drop_posts(request):
        methods.append(request.method)
        if request.method == "POST":
            request.transport.close()
        return web.Response()

    url = await serve(drop_posts)
    await act("http", url=url)
    assert (await failure(url, json={})).retryable
    assert methods == ["GET", "POST"]


@pytest.mark.parametrize(
    ("status", "method", "expected"),
    [(301, "POST", "GET"), (302, "PUT", "PUT"), (303, "PUT", "GET"), (307, "POST", "POST"), (308, "POST", "POST")],
)
async def test_redirect_methods(serve, sent, status, method, expected):
    query = {"redirect": status, "to": "../b%2Fc d?x=%2E"}
    seen = await sent(await serve(echo) + "/a/b", method=method, json=1, query=query, secretHeaders=TOKEN)
    assert (seen["method"], seen["body"]) == (expected, "" if expected == "GET" else "1")
    assert seen["target"] == "/b%2Fc%20d?x=%2E"
    assert seen["headers"]["x-token"] == "s3cret-token"


async def test_credentials_stay_with_their_origin(serve, sent):
    home, away = await serve(echo), await serve(echo)
    headers = {"authorization": "a", "Cookie": "c=1", "Kept": "1"}
    for destination in (away, f"{away}/?redirect=307&to={home}"):
        seen = await sent(home, query={"redirect": 307, "to": destination}, headers=headers, secretHeaders=TOKEN)
        assert {"authorization", "cookie", "x-token", "kept"} & seen["headers"].keys() == {"kept"}


@pytest.mark.parametrize(("location", "cause"), [("/", "limit of 10 redirects"), ("mailto:a", "not a valid http")])
async def test_bad_redirects(serve, failure, location, cause):
    error = await failure(await serve(status=302, headers={"Location": location}))
    assert cause in error.message
    assert not error.retryable


@pytest.mark.parametrize("guard", [AddressGuard()])
@pytest.mark.parametrize("host", ["127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "[::ffff:127.0.0.1]"])
async def test_loopback_is_refused_by_default(serve, failure, host):
    error = await failure(f"http://{host}:{port_of(await serve())}")
    assert (error.reason, error.retryable) == ("HttpError", False)
    assert "is refused because it is a loopback address" in error.message


async def test_each_redirect_is_guarded(serve, failure, guard):
    api_server = await serve()
    guard.set_api_server([("127.0.0.1", port_of(api_server))])
    error = await failure(await serve(status=302, headers={"Location": api_server}))
    assert "is refused because it is the Kubernetes API server" in error.message


async def test_a_kept_connection_is_judged_again(serve, act, failure, guard):
    url = await serve()
    await act("http", url=url)
    guard.set_api_server([("127.0.0.1", port_of(url))])
    assert "API server" in (await failure(url)).message


async def test_a_name_is_judged_by_each_address_it_resolves_to(serve, act, failure, monkeypatch):
    records = {"denied.test": ["127.0.0.2"], "mixed.test": ["127.0.0.2", "127.0.0.1"]}

    async def resolve(self, host, port, family):
        fixed = {"hostname": host, "port": port, "family": socket.AF_INET, "proto": 0, "flags": 0}
        return [{"host": ip, **fixed} for ip in records[host]]

    monkeypatch.setattr(ThreadedResolver, "resolve", resolve)
    monkeypatch.setattr("aiohttp.AsyncResolver.resolve", resolve)
    port = port_of(await serve())
    assert "denied.test (127.0.0.2) is refused" in (await failure(f"http://denied.test:{port}")).message
    assert (await act("http", url=f"http://mixed.test:{port}"))["status"] == 200
