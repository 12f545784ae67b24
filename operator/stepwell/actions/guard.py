"""Decides which addresses actions may reach, since they connect from the operator's Pod and not the tenant's."""

import re
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import TypeAlias

from stepwell.actions.proxy import Proxy

Address: TypeAlias = IPv4Address | IPv6Address
Network: TypeAlias = IPv4Network | IPv6Network

LOOPBACK = "loopback"
LINK_LOCAL = "link-local"
API_SERVER = "api-server"

_RANGES = {
    LOOPBACK: [ip_network(text) for text in ("127.0.0.0/8", "::1", "0.0.0.0/8", "::")],
    LINK_LOCAL: [
        ip_network(text)
        for text in (
            "169.254.0.0/16",
            "fe80::/10",
            # Metadata services that clouds put outside the link-local ranges.
            "100.100.100.200",
            "168.63.129.16",
            "192.0.0.192",
            "fd00:ec2::/32",
            "fd20:ce::254",
            "fd00:a9fe:a9fe::1",
            "fd00:42::42",
        )
    ],
}
_DESCRIPTIONS = {
    LOOPBACK: "a loopback address",
    LINK_LOCAL: "a link-local or cloud metadata address",
    API_SERVER: "the Kubernetes API server",
}
# IPv4-mapped, IPv4-compatible, SIIT, and the two NAT64 prefixes.
_ENDING_IN_IPV4 = [
    IPv6Network(text) for text in ("::ffff:0:0/96", "::/96", "::ffff:0:0:0/96", "64:ff9b::/96", "64:ff9b:1::/48")
]
_NAME_PATTERN = re.compile(r"(\*\.)?([a-z0-9_-]+\.)*[a-z0-9_-]*[a-z_][a-z0-9_-]*")
# A proxy may resolve these although the operator cannot.
_WELL_KNOWN_NAMES = {
    "127.0.0.1": re.compile(r"(.*\.)?localhost(\.localdomain)?|ip6-(localhost|loopback)"),
    "169.254.169.254": re.compile(r"metadata(\.google\.internal|\.goog)?|instance-data(\.(.*\.)?internal)?"),
}
_IPV4_SPELLING = re.compile(r"[0-9][0-9a-fx.]*", re.IGNORECASE)


class AddressRefusedError(Exception):
    """The installation does not let actions reach an address. The text says why, and what to do."""


class AddressGuard:
    """Refuses what `deny` lists, and loopback, link-local and the API server unless `allow` lists them.

    It also holds the installation's proxy, through which the same rules apply.
    """

    def __init__(
        self,
        allow: Sequence[str] = (),
        deny: Sequence[str] = (),
        api_server: Sequence[tuple[str, int]] = (),
        proxy: Proxy | None = None,
    ) -> None:
        self.proxy = proxy
        self._allow = [_Rule.parse(entry) for entry in allow]
        self._deny = [_Rule.parse(entry) for entry in deny]
        self.set_api_server(api_server)

    def set_api_server(self, pairs: Sequence[tuple[str, int]]) -> None:
        self._api_server = {(address, port) for ip, port in pairs for address in _destinations(ip)}
        # A server on loopback may listen on every spelling of it.
        self._loopback_api_ports = {port for ip, port in pairs if LOOPBACK in _categories(ip)}

    def check_name(self, host: str) -> None:
        """Refuse a denied name before it is looked up. `check` must still follow."""
        if self._deny:
            self._check_denied(_Target(_plain_name(host)), host)

    def check(self, host: str, ip: str, port: int) -> None:
        """Raise AddressRefusedError unless `ip`, which `host` resolved to, may be connected to."""
        addresses, categories = _destinations(ip), _categories(ip)
        if any((address, port) in self._api_server for address in addresses) or (
            LOOPBACK in categories and port in self._loopback_api_ports
        ):
            categories = (API_SERVER, *categories)
        target = _Target(_plain_name(host), addresses, categories)
        shown = host if host == ip else f"{host} ({ip})"
        self._check_denied(target, shown)
        if categories and not any(rule.allows(target) for rule in self._allow):
            raise AddressRefusedError(
                f"the address {shown} is refused because it is {_DESCRIPTIONS[categories[0]]}; to permit it, add "
                f"'{categories[0]}' to the installation's --allow-address (STEPWELL_ALLOW_ADDRESSES)"
            )

    def check_unresolved(self, host: str, port: int) -> None:
        """As `check`, for a name that only the proxy can look up."""
        target = _Target(_plain_name(host))
        for ip, names in _WELL_KNOWN_NAMES.items():
            if names.fullmatch(target.name):
                self.check(host, ip, port)
        denied = next((rule for rule in self._deny if rule.network or rule.text in _DESCRIPTIONS), None)
        if denied and not any(rule.matches(target) for rule in self._allow):
            raise AddressRefusedError(
                f"the name {host} is refused because it cannot be looked up here, so the proxy might take it to "
                f"'{denied.text}', which the installation denies; check its spelling, or add the name to the "
                "installation's --allow-address (STEPWELL_ALLOW_ADDRESSES)"
            )

    def _check_denied(self, target: "_Target", shown: str) -> None:
        for rule in self._deny:
            if rule.matches(target):
                raise AddressRefusedError(
                    f"the address {shown} is refused because the installation's deny list has '{rule.text}'; to permit "
                    "it, remove that entry, which wins over --allow-address (STEPWELL_ALLOW_ADDRESSES)"
                )


@dataclass(frozen=True)
class _Target:
    name: str
    addresses: tuple[Address, ...] = ()
    categories: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Rule:
    text: str
    network: Network | None = None

    @staticmethod
    def parse(entry: str) -> "_Rule":
        text = _plain_name(entry.strip())
        if _NAME_PATTERN.fullmatch(text) and not legacy_ipv4(text):
            return _Rule(text)
        try:
            network = ip_network(text, strict=False)
        except ValueError:
            raise ValueError(
                f"{entry!r} is not a valid address entry; write an IP address, a CIDR (10.0.0.0/8), a host name, "
                f"*.suffix, {LOOPBACK}, {LINK_LOCAL} or {API_SERVER}, with no scheme or port"
            ) from None
        if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
            network = IPv4Network((mapped, network.prefixlen - 96))
        return _Rule(text, network)

    def matches(self, target: _Target) -> bool:
        if self.network is not None:
            return any(address in self.network for address in target.addresses)
        if self.text in _DESCRIPTIONS:
            return self.text in target.categories
        return target.name.endswith(self.text[1:]) if self.text.startswith("*") else target.name == self.text

    def allows(self, target: _Target) -> bool:
        # Only the entry `api-server` allows the API server, so that a wide CIDR never does so by accident.
        return self.text == API_SERVER if API_SERVER in target.categories else self.matches(target)


def legacy_ipv4(host: str) -> str | None:
    """The dotted form of an IPv4 address in any spelling that resolvers take: `127.1`, `0x7f000001`, `0177.0.0.1`."""
    if not _IPV4_SPELLING.fullmatch(host):
        return None
    try:
        return socket.inet_ntoa(socket.inet_aton(host.removesuffix(".")))
    except OSError:
        return None


def _plain_name(host: str) -> str:
    name = host.lower().rstrip(".")
    try:
        return name if name.isascii() else name.encode("idna").decode()
    except UnicodeError:
        return name


@lru_cache(maxsize=1024)
def _destinations(ip: str) -> tuple[Address, ...]:
    """The address, and the IPv4 address that packets to it end up at, if it carries one."""
    address = ip_address(legacy_ipv4(ip) or ip.partition("%")[0])
    if isinstance(address, IPv4Address) or address.is_loopback or address.is_unspecified:
        return (address,)
    if any(address in network for network in _ENDING_IN_IPV4):
        return (address, IPv4Address(address.packed[-4:]))
    tunnelled = address.teredo[1] if address.teredo else address.sixtofour
    return (address, tunnelled) if tunnelled else (address,)


@lru_cache(maxsize=1024)
def _categories(ip: str) -> tuple[str, ...]:
    return tuple(
        category
        for category, networks in _RANGES.items()
        if any(address in network for address in _destinations(ip) for network in networks)
    )
