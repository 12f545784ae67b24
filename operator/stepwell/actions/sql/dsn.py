"""Checks a tenant's DSN. asyncpg's own parser would also read the operator's files and PG* variables. No I/O."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from ssl import TLSVersion
from typing import NamedTuple

from stepwell.actions.base import FinalError
from stepwell.actions.ports import Tls
from stepwell.actions.sql.conninfo import read_parameters
from stepwell.actions.urls import parse_url

SQL_ERROR = "SqlError"

_CONNECT_SECONDS = 10
_FORM = "write postgresql://USER:PASSWORD@HOST:5432/DATABASE, and percent-encode the password"
_HOST = re.compile(r"[\w.:%-]+")
_NUMBER = re.compile(r"-?[0-9]{1,9}")
# Python offers nothing older than TLS 1.2.
_TLS_VERSIONS = dict.fromkeys(("TLSv1.2", "TLSv1.1", "TLSv1"), TLSVersion.TLSv1_2) | {"TLSv1.3": TLSVersion.TLSv1_3}
_CHOICES = {  # The first is the default.
    "sslmode": ("prefer", "disable", "allow", "require", "verify-ca", "verify-full"),
    "sslnegotiation": ("postgres", "direct"),
    "ssl_min_protocol_version": tuple(_TLS_VERSIONS),
    "ssl_max_protocol_version": ("TLSv1.3", "TLSv1.2"),
    "channel_binding": ("prefer", "disable", "require"),
    "gssencmode": ("prefer", "disable"),
    "target_session_attrs": ("any", "read-write", "read-only", "primary", "standby", "prefer-standby"),
    "load_balance_hosts": ("disable", "random"),
}
_KEEPALIVES = ("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout")
_FILES = {"sslrootcert": "ca", "sslcert": "cert", "sslkey": "key"}
_WITHOUT_EFFECT = ("client_encoding", "sslcompression", "sslsni", "krbsrvname", "gsslib", "gssdelegation")
_TEXTS = ("host", "hostaddr", "port", "user", "password", "dbname", "options", "application_name")
_KNOWN = {*_TEXTS, "fallback_application_name", "connect_timeout", *_CHOICES, *_KEEPALIVES, *_FILES, *_WITHOUT_EFFECT}
_UNSUPPORTED = (
    *("passfile", "service", "servicefile", "sslcrl", "sslcrldir", "sslpassword", "sslcertmode", "sslkeylogfile"),
    *("require_auth", "requirepeer", "requiressl", "replication"),
)


class Server(NamedTuple):
    host: str
    port: int
    address: str | None
    """Where to connect, in place of looking up `host`."""


@dataclass(frozen=True, kw_only=True)
class Dsn:
    servers: list[Server]
    shuffles: bool
    role: str
    """The kind of server to look for."""
    user: str
    password: str = field(repr=False)
    database: str
    ssl_mode: str
    direct_tls: bool
    tls_versions: tuple[TLSVersion, TLSVersion]
    tls: Tls
    connect_seconds: int
    keepalives: dict[str, int]
    settings: dict[str, str]


def parse_dsn(text: str, tls: Tls | None = None) -> Dsn:
    """Errors quote no part of `text`: in a malformed one, any part may be the password."""
    try:
        given = read_parameters(text)
    except ValueError as error:
        raise _invalid(str(error)) from None
    tls, servers = tls or Tls(), list(_servers(given))
    _check_names(given, tls)
    if "user" not in given:
        raise _invalid("names no user")
    chosen = {name: _choice(given, name) for name in _CHOICES}
    name = given.get("application_name") or given.get("fallback_application_name") or "stepwell"
    seconds = _number(given, "connect_timeout") if "connect_timeout" in given else 0
    return Dsn(
        servers=servers,
        shuffles=chosen["load_balance_hosts"] == "random",
        role=chosen["target_session_attrs"],
        user=given["user"],
        password=given.get("password", ""),
        database=given.get("dbname", given["user"]),
        ssl_mode=_ssl_mode(given, chosen, tls),
        direct_tls=chosen["sslnegotiation"] == "direct",
        tls_versions=(
            _TLS_VERSIONS[chosen["ssl_min_protocol_version"]],
            _TLS_VERSIONS[chosen["ssl_max_protocol_version"]],
        ),
        tls=tls,
        connect_seconds=seconds if seconds > 0 else _CONNECT_SECONDS,
        keepalives={name: _number(given, name) for name in _KEEPALIVES if name in given},
        settings={"application_name": name} | ({"options": given["options"]} if "options" in given else {}),
    )


def _check_names(given: dict[str, str], tls: Tls) -> None:
    for name in given:
        if name in _UNSUPPORTED:
            raise _invalid(f"has the parameter {name}, which is not supported", "remove it")
        if name not in _KNOWN:
            raise _invalid("has a parameter that psql does not know either", "check the names, and remove that one")
        if name in _FILES and given[name] != "system" and getattr(tls, _FILES[name]) is None:
            remedy = f"put the file's text in a Secret, and name that in the step's tls.{_FILES[name]}"
            raise _invalid(f"names a file in {name}, but a step may read no files", remedy)


def _servers(given: dict[str, str]) -> Iterator[Server]:
    hosts = given.get("host", given.get("hostaddr", "")).split(",")
    addresses = given["hostaddr"].split(",") if "hostaddr" in given else [""] * len(hosts)
    ports = given.get("port", "").split(",")
    try:
        for host, address, port in zip(hosts, addresses, ports * len(hosts) if len(ports) == 1 else ports, strict=True):
            if not 0 < (number := int(port or 5432)) < 2**16:
                raise ValueError(number)
            yield Server(_host(host or address), number, _host(address) if address else None)
    except ValueError:
        raise _invalid("must name TCP hosts with valid ports, and no socket file") from None


def _host(text: str) -> str:
    if not _HOST.fullmatch(text):
        raise ValueError(text)
    return parse_url(f"http://[{text}]" if ":" in text else f"http://{text}").raw_host or ""


def _ssl_mode(given: dict[str, str], chosen: dict[str, str], tls: Tls) -> str:
    mode = chosen["sslmode"]
    # asyncpg has no channel binding. Checking the host's certificate keeps out the same impostor.
    needs_name = chosen["channel_binding"] == "require" or given.get("sslrootcert") == "system"
    needs_tls = needs_name or tls != Tls() or chosen["sslnegotiation"] == "direct"
    if mode == "disable" and needs_tls:
        raise _invalid("has sslmode=disable, but another parameter or the step's `tls` needs TLS", "remove one of them")
    if needs_name or mode == "verify-full":
        return "verify-full"
    if tls.ca is not None or mode == "verify-ca":
        return "verify-ca"
    return "require" if needs_tls else mode


def _choice(given: dict[str, str], name: str) -> str:
    value = given.get(name, _CHOICES[name][0])
    if value not in _CHOICES[name]:
        raise _invalid(f"has a value for {name} that is not supported", f"use one of: {', '.join(_CHOICES[name])}")
    return value


def _number(given: dict[str, str], name: str) -> int:
    if not _NUMBER.fullmatch(given[name]):
        raise _invalid(f"has a {name} that is not a whole number", "write one, with no unit")
    return int(given[name])


def _invalid(problem: str, remedy: str = _FORM) -> FinalError:
    return FinalError(f"the DSN {problem}; {remedy}", reason=SQL_ERROR)
