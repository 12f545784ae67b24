import pytest
from yarl import URL

from stepwell.cli.errors import UsageError
from stepwell.cli.options import checked_proxy


@pytest.mark.parametrize(
    ("entry", "direct", "proxied"),
    [
        ("shop.test", "SHOP.test.", "myshop.test"),
        ("shop.test", "a.b.shop.test", "shop.test.other.test"),
        (".svc", "api.shop.svc", "svc.test"),
        ("*.shop.test", "a.shop.test", "test"),
        ("shop.test:8080", "shop.test:8080", "shop.test"),
        ("10.0.0.0/8,::1", "10.1.2.3", "shop.test"),
        ("[fd00::1]:80", "[fd00::1]", "[fd00::2]"),
        ("*:80", "shop.test", "shop.test:81"),
    ],
)
def test_no_proxy(entry, direct, proxied):
    proxy = checked_proxy("proxy.test:3128", [entry])
    assert [proxy.serves(URL(f"http://{host}")) for host in (direct, proxied)] == [False, True]


@pytest.mark.parametrize(
    "url", ["socks5://me:hidden@a:1", "http://me:hid/den@a", "http://a/x.pac", "http://a:b", "http://"]
)
def test_a_bad_url_is_not_quoted(url):
    with pytest.raises(UsageError, match="--proxy is not the URL of an HTTP proxy") as caught:
        checked_proxy(url, None)
    assert "hid" not in str(caught.value)


def test_a_bad_exception():
    with pytest.raises(UsageError, match="--no-proxy: 'http://a' is not a valid entry"):
        checked_proxy(None, ["http://a"])


def test_an_empty_url_is_no_proxy():
    assert checked_proxy(" ", [".svc"]) is None
