"""The field `tls`, against servers with a private authority."""

import ssl

import pytest

from tests.support.authority import CA, MUTUAL, Authority
from tests.support.http_servers import echo

SHOP = [[["commonName", "shop"]]]


async def test_a_private_authority_is_trusted_only_by_the_step_that_names_it(serve, sent, failure, authority):
    url = await serve(echo, authority.server())
    first, second = await sent(url, tls=CA), await sent(url, tls=CA)
    assert first["peer"] == second["peer"]
    assert "or set tls.ca" in (await failure(url)).message
    assert "not trusted" in (await failure(url.replace("127.0.0.1", "localhost"), tls=CA)).message


async def test_the_authority_replaces_those_of_the_system(serve, sent, failure, authority, tmp_path, monkeypatch):
    public = Authority(tmp_path, "public")
    monkeypatch.setenv("SSL_CERT_FILE", str(public.file))
    home, away = await serve(echo, authority.server()), await serve(echo, public.server())
    assert "not trusted" in (await failure(away, tls=CA)).message
    assert (await sent(home, query={"redirect": 302, "to": f"{away}/moved"}, tls=CA))["target"] == "/moved"


async def test_a_client_certificate_is_not_lent_to_the_next_step(serve, sent, failure, authority):
    url = await serve(echo, authority.server(ssl.CERT_REQUIRED))
    assert (await sent(url, tls=MUTUAL))["client"] == SHOP
    assert (await failure(url, tls=CA)).reason == "HttpError"


async def test_one_secret_may_hold_the_certificate_and_its_key(serve, sent, authority, secrets):
    secrets["tls", "cert"] += secrets["tls", "key"]
    url = await serve(echo, authority.server(ssl.CERT_REQUIRED))
    assert (await sent(url, tls=CA | {"cert": MUTUAL["cert"]}))["client"] == SHOP


async def test_a_client_certificate_stays_with_its_origin(serve, sent, authority):
    home, away = [await serve(echo, authority.server(ssl.CERT_OPTIONAL)) for _ in range(2)]
    assert (await sent(home, query={"redirect": 307, "to": "/moved"}, tls=MUTUAL))["client"] == SHOP
    assert (await sent(home, query={"redirect": 307, "to": away}, tls=MUTUAL))["client"] is None


@pytest.mark.parametrize(
    ("part", "text", "cause"),
    [
        ("ca", lambda _: "nonsense", "tls.ca holds no certificate"),
        ("ca", lambda _: "", "tls.ca holds no certificate"),
        ("cert", lambda _: "nonsense", "store both as PEM"),
        ("key", lambda authority: authority.issue("other")[1], "tls.key is not the key of tls.cert"),
        ("key", lambda authority: authority.issue("other", b"phrase")[1], "tls.key is encrypted"),
    ],
)
async def test_bad_secrets(serve, failure, authority, secrets, part, text, cause):
    secrets["tls", part] = text(authority)
    error = await failure(await serve(echo, authority.server()), tls=MUTUAL)
    assert (error.reason, error.retryable, cause in error.message) == ("InvalidInput", False, True), error.message


async def test_tls_is_not_ignored_for_plain_http(serve, failure, authority):
    assert "tls has no use with http://" in (await failure(await serve(), tls=CA)).message
