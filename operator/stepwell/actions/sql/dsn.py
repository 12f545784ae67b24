"""Reads a tenant's DSN. asyncpg's own parser would also read the operator's files and PG* variables. No I/O."""

from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from stepwell.actions.base import FinalError
from stepwell.actions.urls import parse_url

SQL_ERROR = "SqlError"

_SSL_MODES = ("disable", "prefer", "require", "verify-ca", "verify-full")
_SETTINGS = ("application_name", "options")


@dataclass(frozen=True, kw_only=True)
class Dsn:
    host: str
    port: int
    user: str
    password: str = field(repr=False)
    database: str
    ssl_mode: str
    settings: dict[str, str]


def parse_dsn(text: str) -> Dsn:
    """Errors quote no part of `text`: in a malformed one, any part may be the password."""
    text = text.strip()
    if not text.startswith(("postgresql://", "postgres://")) or not text.isprintable() or "%00" in text:
        raise _invalid("is not a Postgres URL")
    try:
        parts = urlsplit(text)
        port = 5432 if parts.port is None else parts.port
        host = parse_url(f"http://{parts.netloc.rpartition('@')[2]}").raw_host
    except ValueError:
        raise _invalid("must name one TCP host and a valid port, and no socket file") from None
    if "#" in text or "@" in parts.path + parts.query:
        raise _invalid("has a `#` or `@` out of place")
    if not host or not parts.username:
        raise _invalid("names no user")
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    ssl_mode = options.pop("sslmode", "prefer")
    if ssl_mode not in _SSL_MODES:
        raise _invalid("has an unknown sslmode", f"use one of: {', '.join(_SSL_MODES)}")
    if options.keys() - _SETTINGS:
        remedy = f"keep only sslmode, {' and '.join(_SETTINGS)}, since a DSN may name no files, services or other hosts"
        raise _invalid("has a parameter that is not allowed", remedy)
    return Dsn(
        host=host,
        port=port,
        user=unquote(parts.username),
        password=unquote(parts.password or ""),
        database=unquote(parts.path[1:] or parts.username),
        ssl_mode=ssl_mode,
        settings=options,
    )


def _invalid(
    problem: str, remedy: str = "write postgresql://USER:PASSWORD@HOST:5432/DATABASE, and percent-encode the password"
) -> FinalError:
    return FinalError(f"the DSN {problem}; {remedy}", reason=SQL_ERROR)
