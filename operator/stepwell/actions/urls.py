"""Turns the text of a URL into what goes on the wire, keeping every escape that it already has."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote, urlencode, urlsplit

from yarl import URL

from stepwell.actions.guard import legacy_ipv4

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-f.]*:[0-9a-f:.]+(%[\w.-]+)?", re.ASCII)
_NUMERIC = re.compile(r"[0-9.]+")
_ALLOWED_AS_TYPED = "%/?:@!$&'()*+,;="


def parse_url(text: str, query: Iterable[tuple[str, str]] = ()) -> URL:
    """Raise ValueError unless `text` is an HTTP URL. The message never quotes it, since it may hold credentials."""
    return _parsed(text, tuple(query))


@lru_cache(maxsize=1)
def _parsed(text: str, query: tuple[tuple[str, str], ...]) -> URL:
    """Cached, since a step's URL is parsed twice for validation and once more for the request."""
    text = text.strip()
    if _CONTROL.search(text):
        raise ValueError("holds a line break or another control character; write the URL on one line")
    if not text.lower().startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    try:
        parts = urlsplit(text)
        origin = _origin(parts.scheme, parts.netloc)
    except ValueError:
        raise ValueError("has no valid host and port; write it like https://example.com:8443/path") from None
    return URL.build(
        scheme=origin.scheme,
        authority=origin.raw_authority,
        path=_encode(parts.path) or "/",
        query_string="&".join(filter(None, (_encode(parts.query), urlencode(list(query), quote_via=quote)))),
        encoded=True,
    )


@lru_cache(maxsize=256)
def _origin(scheme: str, authority: str) -> URL:
    return _with_usable_host(URL(f"{scheme}://{authority}"))


def without_secrets(url: URL) -> str:
    """The URL for messages: credentials and the query often hold tokens."""
    return f"{url.scheme}://{url.host_port_subcomponent}{url.raw_path}"


def _with_usable_host(url: URL) -> URL:
    host = url.raw_host or ""
    if dotted := legacy_ipv4(host):
        return url.with_host(dotted)
    if not _HOST.fullmatch(host) or _NUMERIC.fullmatch(host):
        raise ValueError(host)
    return url


def _encode(text: str) -> str:
    # A redirect's Location may hold bytes that are not UTF-8.
    return quote(_STRAY_PERCENT.sub("%25", text), safe=_ALLOWED_AS_TYPED, errors="surrogateescape")
