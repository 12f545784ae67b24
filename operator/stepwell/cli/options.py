"""Flags that several commands share, and the checks on flags' values."""

import re
from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

import typer

from stepwell.actions.guard import AddressGuard
from stepwell.actions.proxy import NoProxy, Proxy
from stepwell.api.durations import parse_duration
from stepwell.cli.errors import UsageError

if TYPE_CHECKING:
    from stepwell.actions.registry import Registry

_HOST = r"(\[[^\]]+\]|[^:/?#@,]*)(:[0-9]{1,5})?"
_DATABASE_URL = re.compile(rf"postgres(ql)?://([^/?#@]*@)?{_HOST}(,{_HOST})*(/[^?#@]*)?(\?[^#]*)?")


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def setting(variable: str, metavar: str, about: str) -> Any:
    """A flag that the environment variable STEPWELL_`variable` can also set."""
    return typer.Option(envvar=f"STEPWELL_{variable}", metavar=metavar, help=about)


Allowed = Annotated[
    list[str] | None,
    typer.Option(
        "--allow-address",
        envvar="STEPWELL_ALLOW_ADDRESSES",
        metavar="ADDRESS",
        help="Let actions reach loopback, link-local, api-server, or a CIDR or host name. Repeatable.",
    ),
]
Denied = Annotated[
    list[str] | None,
    typer.Option(
        "--deny-address",
        envvar="STEPWELL_DENY_ADDRESSES",
        metavar="ADDRESS",
        help="Keep actions from a CIDR, a host name or *.suffix. Wins over --allow-address. Repeatable.",
    ),
]
ProxyUrl = Annotated[
    str | None,
    typer.Option("--proxy", envvar="STEPWELL_PROXY", metavar="URL", help="The HTTP proxy for `http` and `mcp` steps."),
]
Unproxied = Annotated[
    list[str] | None,
    typer.Option(
        "--no-proxy",
        envvar="STEPWELL_NO_PROXY",
        metavar="HOST",
        help="Reach a domain, an IP address or a CIDR without the proxy. Repeatable.",
    ),
]
Modules = Annotated[
    list[str] | None,
    typer.Option(
        "--actions",
        envvar="STEPWELL_ACTIONS",
        metavar="MODULE",
        help="Load the actions in a module: a dotted name, or a .py file. Repeatable.",
    ),
]
Disabled = Annotated[
    list[str] | None,
    typer.Option(
        "--disable-action",
        envvar="STEPWELL_DISABLED_ACTIONS",
        metavar="NAME",
        help="Refuse Workflows that use this action, even a built-in one. Repeatable.",
    ),
]
Inputs = Annotated[list[str] | None, typer.Option("--input", "-i", metavar="NAME=VALUE", help="One input. Repeatable.")]
Updates = Annotated[
    list[str] | None,
    typer.Option(
        "--update", metavar="NAME[=PAYLOAD]", help="Send a program an update, and show its reply. Repeatable."
    ),
]


def load_registry(modules: Sequence[str] | None, disabled: Sequence[str] | None) -> "Registry":
    from stepwell.actions.loading import RegistryError
    from stepwell.actions.registry import Registry

    # Not split at spaces, which a path may hold.
    sources = [entry.strip() for value in modules or () for entry in value.split(",") if entry.strip()]
    try:
        return Registry(sources, entries(disabled))
    except RegistryError as error:
        raise UsageError(str(error)) from None


def entries(values: Sequence[str] | None) -> list[str]:
    return list(dict.fromkeys(entry for value in values or () for entry in value.replace(",", " ").split()))


def addresses(flag: str, values: Sequence[str] | None) -> list[str]:
    try:
        AddressGuard(listed := entries(values))
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None
    return listed


def checked_proxy(url: str | None, no_proxy: Sequence[str] | None) -> Proxy | None:
    try:
        exceptions = [NoProxy.parse(entry) for entry in entries(no_proxy)]
    except ValueError as error:
        raise UsageError(f"--no-proxy: {error}") from None
    try:
        return Proxy(text, exceptions) if (text := (url or "").strip()) else None
    except ValueError as error:
        raise UsageError(f"--proxy {error}") from None


def duration(flag: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None


def host_and_port(flag: str, text: str) -> tuple[str, int]:
    try:
        address = urlsplit(f"//{text}")
        if address.hostname and address.port:
            return address.hostname, address.port
    except ValueError:
        pass
    raise UsageError(f"{flag} {text!r} is not HOST:PORT; write it as in 127.0.0.1:8080")


def checked_database_url(given: str | None) -> str | None:
    text = (given or "").strip()
    if text and not _DATABASE_URL.fullmatch(text):
        raise UsageError(
            "--database-url is not a Postgres URL; write postgresql://USER:PASSWORD@HOST:5432/DATABASE, "
            "and percent-encode the password"
        )
    return text or None
