"""Asks a server on loopback whether it is ready, past any proxy that the environment names."""

import ssl
from collections.abc import Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit


def http_status(
    url: str, *, method: str = "GET", tls: ssl.SSLContext | None = None, headers: Mapping[str, str] | None = None
) -> int | None:
    """The status of the answer, or None when there is no answer."""
    parts = urlsplit(url)
    connection = (
        HTTPSConnection(parts.netloc, timeout=5, context=tls) if tls else HTTPConnection(parts.netloc, timeout=5)
    )
    try:
        with closing(connection):
            connection.request(method, parts.path, headers=headers or {})
            response = connection.getresponse()
            response.read()
            return response.status
    except (OSError, HTTPException):
        return None
