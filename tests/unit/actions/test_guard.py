"""The guard as a pure function: nothing here opens a socket or looks up a name."""

import pytest

from stepwell.actions.guard import AddressGuard, AddressRefusedError

API_SERVER = [("10.96.0.1", 443), ("127.0.0.1", 6443)]


def refusal(ip, port=80, host=None, **lists):
    try:
        AddressGuard(api_server=API_SERVER, **lists).check(host or ip, ip, port)
    except AddressRefusedError as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    ("category", "addresses"),
    [
        ("loopback", "127.0.0.1 127.9.9.9 0.0.0.0 0 :: ::1 127.1 2130706433 0x7f000001 0177.0.0.1"),
        ("loopback", "::ffff:127.0.0.1 ::127.0.0.1 ::ffff:0:7f00:1 64:ff9b::7f00:1 64:ff9b:1::7f00:1 2002:7f00:1::"),
        ("link-local", "169.254.169.254 fe80::1%eth0 100.100.100.200 168.63.129.16 fd00:ec2::254"),
        ("link-local", "::ffff:a9fe:a9fe 64:ff9b::a9fe:a9fe 2002:a9fe:a9fe::1 2001::5601:5601"),
    ],
)
def test_refused_in_every_spelling_until_allowed(category, addresses):
    for ip in addresses.split():
        assert f"add '{category}' to the installation's --allow-address (STEPWELL_ALLOW_ADDRESSES)" in refusal(ip)
        assert refusal(ip, allow=[category]) is None


@pytest.mark.parametrize("ip", ["10.0.0.7", "192.0.2.1", "2001:db8::1", "64:ff9b::c000:201", "10.96.0.1"])
def test_other_addresses_pass(ip):
    assert refusal(ip) is None


@pytest.mark.parametrize(
    ("ip", "port"),
    [("10.96.0.1", 443), ("::ffff:10.96.0.1", 443), ("127.0.0.1", 6443), ("0.0.0.0", 6443), ("::1", 6443)],
)
def test_only_its_own_word_opens_the_api_server(ip, port):
    assert "API server" in refusal(ip, port, "k8s.test", allow=["loopback", "0.0.0.0/0", "::/0", "k8s.test"])
    assert refusal(ip, port, allow=["api-server"]) is None


def test_allowing_the_api_server_opens_nothing_else():
    assert "loopback" in refusal("127.0.0.1", 80, allow=["api-server"])


def test_api_server_addresses_are_replaced():
    guard = AddressGuard(api_server=API_SERVER)
    guard.set_api_server([("10.0.0.2", 443)])
    guard.check("old.test", "10.96.0.1", 443)
    with pytest.raises(AddressRefusedError, match=r"new\.test \(10\.0\.0\.2\) is refused"):
        guard.check("new.test", "10.0.0.2", 443)


@pytest.mark.parametrize("entry", ["127.0.0.1", "127.0.0.0/8", "::ffff:127.0.0.1", "A.b.test.", "*.test", " loopback "])
def test_each_kind_of_entry_allows_and_deny_wins(entry):
    assert refusal("127.0.0.1", host="a.B.test.", allow=[entry]) is None
    assert "deny list" in refusal("127.0.0.1", host="a.B.test.", allow=["loopback", entry], deny=[entry])


@pytest.mark.parametrize("host", ["corp.test", "notcorp.test", "corp.test.example"])
def test_a_suffix_matches_whole_labels_below_it(host):
    assert refusal("192.0.2.1", host=host, deny=["*.corp.test"]) is None


def test_a_host_named_like_a_word_gains_nothing():
    assert "link-local" in refusal("169.254.0.1", host="loopback", allow=["loopback"])


def test_a_denied_name_is_refused_before_its_lookup():
    with pytest.raises(AddressRefusedError, match="deny list"):
        AddressGuard(deny=["*.bücher.test"]).check_name("shop.xn--bcher-kva.test")


@pytest.mark.parametrize("entry", ["", "*", "10.0.0.0/33", "10.0.0.256", "10.1", "0x7f", "a:80", "http://a", "a.*.b"])
def test_bad_entries(entry):
    with pytest.raises(ValueError, match="not a valid address entry; write an IP address"):
        AddressGuard(deny=[entry])
