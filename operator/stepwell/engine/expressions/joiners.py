"""Escapes the values of templates in URLs and container specs, so that data cannot be read as syntax."""

import re
from collections.abc import Sequence
from urllib.parse import quote

from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.expressions.templates import Piece

_STILL_IN_ORIGIN = re.compile(r"[^/?#]*(:/|://[^/?#]*)?")
_HOST_CHARACTERS = re.compile(r"[A-Za-z0-9._:\[\]-]*")
_DELIMITER = re.compile(r"[/?#]")
_VANISHING_SEGMENT = re.compile(r"(\.|%2[eE]){0,2}(?=[/?#]|\Z)")

CONTAINER_REFERENCE = re.compile(r"\$\$|\$\(([^$()]+)\)")
"""What Kubernetes expands in env, command and args: `$$` and `$(NAME)`."""


def ends_within_origin(url_start: str) -> bool:
    """Whether text put after `url_start` would be part of the scheme, host or port."""
    return _STILL_IN_ORIGIN.fullmatch(url_start) is not None


def join_url(pieces: Sequence[Piece]) -> str:
    url, in_origin, past_path = "", True, False
    segments_with_data = set()
    for index, (text, is_data) in enumerate(pieces):
        if not is_data or index == 0:
            url += text
            if _DELIMITER.search(text):
                in_origin = in_origin and ends_within_origin(url)
                past_path = past_path or "?" in text or "#" in text
        elif in_origin:
            if not _HOST_CHARACTERS.fullmatch(text):
                raise ExpressionError(
                    f"{text[:80]!r} is inside the URL's host, where only host characters may go; "
                    "if it is meant for the path, put a / before the template"
                )
            url += text
        else:
            if not past_path:
                segments_with_data.add(url.rfind("/") + 1)
            url += quote(text, safe="")
    for start in sorted(segments_with_data):
        if segment := _VANISHING_SEGMENT.match(url, start):
            raise ExpressionError(
                f"a value makes a segment of the URL's path {repr(segment[0]) if segment[0] else 'empty'}, "
                "which would call another resource; check the value"
            )
    return url


def escape_dollars(text: str) -> str:
    return text.replace("$", "$$")


def join_container_text(pieces: Sequence[Piece]) -> str:
    """An author's own whole `$(NAME)` and `$$` keep their meaning. No other `$` can start a reference."""
    return "".join(
        escape_dollars(text)
        if is_data
        else re.sub(rf"{CONTAINER_REFERENCE.pattern}|\$", lambda match: "$$" if match[0] == "$" else match[0], text)
        for text, is_data in pieces
    )
