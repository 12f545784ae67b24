"""The installation's proxy for `http` and `mcp`, and the hosts that are reached without it."""

import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from urllib.parse import unquote_to_bytes

from yarl import URL

_WITH_PORT = re.compile(r"(\[.+\]|[^:]+):([0-9]{1,5})")
_DOMAIN = re.compile(r"(?:\*?\.)?((?:[a-z0-9_-]+\.)*[a-z0-9_-]+)\.?")


class Proxy:
    """Raises ValueError, whose text never quotes the URL, since that may hold a password."""

    def __init__(self, url: str, exceptions: Sequence["NoProxy"] = ()) -> None:
        try:
            parsed = URL(url if "://" in url else f"http://{url}", encoded=True)
            is_valid = parsed.scheme in ("http", "https") and parsed.host and parsed.port
        except ValueError:
            is_valid = False
        if not is_valid or parsed.raw_path_qs != "/" or parsed.fragment or re.search(r"\s", url):
            raise ValueError(
                "is not the URL of an HTTP proxy; write it like http://proxy.example.com:3128, "
                "and percent-encode any USER:PASSWORD@"
            )
        self.url = parsed.origin()
        login = unquote_to_bytes(f"{parsed.raw_user or ''}:{parsed.raw_password or ''}")
        self.credentials = None if login == b":" else b64encode(login).decode()
        self._exceptions = exceptions

    def serves(self, url: URL) -> bool:
        host = (url.raw_host or "").lower().rstrip(".")
        return not any(each.matches(host, url.port) for each in self._exceptions)


@dataclass(frozen=True)
class NoProxy:
    """One entry, with the meaning that it has in NO_PROXY."""

    hosts: str | IPv4Network | IPv6Network
    port: int | None = None

    @staticmethod
    def parse(entry: str) -> "NoProxy":
        found = _WITH_PORT.fullmatch(entry)
        host, port = (found[1], int(found[2])) if found else (entry, None)
        try:
            return NoProxy(ip_network(host.strip("[]"), strict=False), port)
        except ValueError:
            if host == "*":
                return NoProxy(host, port)
            if domain := _DOMAIN.fullmatch(host.lower()):
                return NoProxy(domain[1], port)
        raise ValueError(f"{entry!r} is not a valid entry; write a domain, an IP address, a CIDR or *, with no scheme")

    def matches(self, host: str, port: int | None) -> bool:
        if self.port not in (None, port):
            return False
        if isinstance(self.hosts, str):
            return self.hosts in ("*", host) or host.endswith(f".{self.hosts}")
        try:
            return ip_address(host) in self.hosts
        except ValueError:
            return False
