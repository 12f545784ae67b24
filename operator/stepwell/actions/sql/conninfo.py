"""Reads the parameters from either form of libpq's connection string. No I/O.

Errors quote no part of the text: in a malformed one, any part may be the password.
"""

import re
from urllib.parse import unquote

_URL = re.compile(
    r"postgres(?:ql)?://(?:(?P<user>[^:/?]*)(?::(?P<password>[^/?]*))?@)?"
    r"(?P<hosts>[^/?@]*)(?:/(?P<dbname>[^?@]*))?(?:\?(?P<query>.*))?"
)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<bracketed>[^\]]*)\]|(?P<host>[^:]*))(?::(?P<port>.*))?")
_PAIR = re.compile(r"\s*(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))\s*", re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)


def read_parameters(text: str) -> dict[str, str]:
    """Raises ValueError. As in libpq, an empty value is the same as none."""
    text = text.strip()
    found = _from_url(text) if text.startswith(("postgresql://", "postgres://")) else _from_pairs(text)
    if any("\0" in value for value in found.values()):
        raise ValueError("holds a NUL character")
    return {name: value for name, value in found.items() if value}


def _from_url(text: str) -> dict[str, str]:
    if not text.isprintable() or not (url := _URL.fullmatch(text)):
        raise ValueError("has an `@` or a control character out of place")
    servers = [server for each in url["hosts"].split(",") if (server := _HOST_AND_PORT.fullmatch(each))]
    found = {name: url[name] or "" for name in ("user", "password", "dbname")}
    found["host"] = ",".join(each["bracketed"] or each["host"] or "" for each in servers)
    found["port"] = ",".join(each["port"] or "" for each in servers)
    for pair in filter(None, (url["query"] or "").split("&")):
        name, _, value = pair.partition("=")
        # Libraries that build URLs write a space as `+`, which libpq would keep.
        found[unquote(name)] = value.replace("+", " ") if name in ("options", "application_name") else value
    if found.get("ssl") == "true":
        del found["ssl"]
        found.setdefault("sslmode", "require")
    return {name: unquote(value) for name, value in found.items()}


def _from_pairs(text: str) -> dict[str, str]:
    found, position = {}, 0
    while pair := _PAIR.match(text, position):
        found[pair[1]], position = _ESCAPE.sub(r"\1", pair[2] or pair[3] or ""), pair.end()
    if position < len(text) or not found:
        raise ValueError("is neither a Postgres URL nor key=value pairs")
    return found
