"""The installation's proxy, and the address guard through it."""

import socket
import ssl

import pytest
from aiohttp import ThreadedResolver
from yarl import URL

from stepwell.actions.guard import AddressGuard
from stepwell.actions.proxy import NoProxy, Proxy
from tests.support.authority import CA, MUTUAL, Authority
from tests.support.http_servers import ForwardProxy, echo

LOGIN = "Proxy-Authorization: Basic bWU6cEBzcw=="
RECORDS = {"one.test": ["127.0.0.1"], "mixed.test": ["127.0.0.1", "127.0.0.2"]}


@pytest.fixture(autouse=True)
def names(monkeypatch):
    async def resolve(self, host, port, family):
        if host not in RECORDS:
            raise socket.gaierror(socket.EAI_NONAME, "not known")
        fixed = {"hostname": host, "port": port, "family": socket.AF_INET, "proto": 0, "flags": 0}
        return [{"host": ip, **fixed} for ip in RECORDS[host]]

    monkeypatch.setattr(ThreadedResolver, "resolve", resolve)
    monkeypatch.setattr("aiohttp.AsyncResolver.resolve", resolve)


@pytest.fixture
def lists():
    return {"allow": ["127.0.0.1"]}


@pytest.fixture
def proxy_tls():
    return None


@pytest.fixture
async def proxy(proxy_tls):
    async with ForwardProxy(proxy_tls) as server:
        yield server


@pytest.fixture
def guard(proxy, lists):
    return AddressGuard(**lists, proxy=Proxy(proxy.url.replace("//", "//me:p%40ss@"), [NoProxy.parse("one.test")]))


async def test_plain_http_goes_through_the_proxy(serve, sent, proxy):
    url = await serve(echo)
    assert (await sent(f"{url}/a%2Fb?c=%26", body="hello"))["body"] == "hello"
    (head,) = proxy.heads
    assert head.startswith(f"POST {url}/a%2Fb?c=%26 ")
    assert LOGIN in head


async def test_https_goes_through_a_tunnel(serve, sent, proxy, authority):
    url = await serve(echo, authority.server(ssl.CERT_REQUIRED))
    seen = await sent(url, tls=MUTUAL, headers={"X-Mine": "1"})
    (head,) = proxy.heads
    assert (head.startswith(f"CONNECT {url[8:]} "), LOGIN in head, "X-Mine" in head) == (True, True, False)
    assert (bool(seen["client"]), "proxy-authorization" in seen["headers"]) == (True, False)


class TestHttpsProxy:
    @pytest.fixture
    def proxy_tls(self, tmp_path, monkeypatch):
        public = Authority(tmp_path, "public")
        monkeypatch.setenv("SSL_CERT_FILE", str(public.file))
        # It would refuse the step's certificate, which another authority signed.
        return public.server(ssl.CERT_OPTIONAL)

    async def test_the_step_s_certificates_are_for_the_server_alone(self, serve, sent, proxy, authority):
        assert (await sent(await serve(echo, authority.server(ssl.CERT_REQUIRED)), tls=MUTUAL))["client"]
        assert len(proxy.heads) == 1


async def test_each_redirect_chooses_its_own_way(serve, sent, proxy):
    url = await serve(echo)
    seen = await sent(url, query={"redirect": 302, "to": url.replace("127.0.0.1", "one.test")})
    assert (len(proxy.heads), "proxy-authorization" in seen["headers"]) == (1, False)


@pytest.mark.parametrize("lists", [{}])
async def test_a_name_that_only_the_proxy_knows(serve, sent, lists):
    url = (await serve(echo)).replace("127.0.0.1", "far.test")
    assert (await sent(url))["headers"]["host"] == url[7:]


@pytest.mark.parametrize(
    ("lists", "host", "cause"),
    [
        ({}, "127.0.0.1", "loopback address"),
        ({}, "127.1", "loopback address"),
        ({}, "app.localhost", "loopback address"),
        ({"allow": ["127.0.0.1"]}, "mixed.test", "mixed.test (127.0.0.2) is refused"),
        ({"deny": ["*.test"]}, "far.test", "deny list"),
        ({"deny": ["127.0.0.2"]}, "far.test", "cannot be looked up here"),
    ],
)
@pytest.mark.parametrize("scheme", ["http", "https"])
async def test_the_guard_holds(serve, failure, proxy, scheme, host, cause):
    error = await failure((await serve()).replace("http://127.0.0.1", f"{scheme}://{host}"))
    assert (proxy.heads, error.retryable, cause in error.message) == ([], False, True), error.message


@pytest.mark.parametrize("lists", [{"deny": ["127.0.0.2"], "allow": ["far.test"]}])
async def test_an_allowed_name_need_not_be_looked_up(serve, act):
    assert (await act("http", url=(await serve()).replace("127.0.0.1", "far.test")))["status"] == 200


async def test_a_redirect_is_guarded(serve, failure, guard, proxy):
    api_server = await serve()
    guard.set_api_server([("127.0.0.1", URL(api_server).port)])
    assert "API server" in (await failure(await serve(status=302, headers={"Location": api_server}))).message
    assert len(proxy.heads) == 1


@pytest.mark.parametrize(("status", "retryable"), [(403, False), (407, False), (502, True)])
async def test_a_tunnel_that_is_refused(serve, failure, proxy, authority, status, retryable):
    proxy.refusal = status
    error = await failure(await serve(echo, authority.server()), tls=CA)
    assert (error.retryable, error.status, f"proxy answered {status}" in error.message) == (retryable, None, True)


async def test_the_proxy_s_page_does_not_show_its_password(serve, act, proxy):
    proxy.refusal = 403
    assert "Proxy-Authorization: Basic [redacted]" in (await act("http", url=await serve(), expectStatus=403))["body"]


async def test_a_proxy_that_is_down(serve, failure, proxy):
    url = await serve()
    await proxy.__aexit__()
    error = await failure(url)
    assert (error.retryable, "failed at the installation's proxy: cannot connect" in error.message) == (True, True)
