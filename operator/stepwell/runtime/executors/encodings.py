"""The ways in which servers and tools rewrite a text that they echo, and a search that sees through them."""

import base64
import html
import json
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import TypeAlias
from urllib.parse import unquote

Span: TypeAlias = tuple[int, int]

_LAYERS = 3
_ESCAPE = re.compile(
    r"""
      \\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2} | \\u[0-9a-fA-F]{4} | \\x[0-9a-fA-F]{2}
    | \\[\\/"'nrt]
    | %[c-fC-F][0-9a-fA-F](?:%[89abAB][0-9a-fA-F]){1,3} | %[0-9a-fA-F]{2}
    | &(?:\#[0-9]{1,7} | \#[xX][0-9a-fA-F]{1,6} | [A-Za-z]{2,8});
    | \n(?<=[A-Za-z0-9+/]{60}\n) | \r\n(?<=[A-Za-z0-9+/]{60}\r\n)  # Where base64 is wrapped.
    """,
    re.VERBOSE,
)
_URL_SAFE = str.maketrans("+/", "-_")


def spellings(text: str) -> set[str]:
    """What `text` may look like once `find_spans` has undone the escapes around it, and perhaps its own too."""
    found = {text, text.replace(" ", "+"), text.replace("+", " "), " ".join(text.split())}
    for _ in range(_LAYERS):
        found.add(text := _unescaped(text))
    return found


def base64_spellings(text: str) -> Iterator[str]:
    """For each of the three offsets that `text` may have in encoded data, the characters that depend on it alone."""
    data = text.encode(errors="replace")
    for offset in range(3):
        encoded = base64.b64encode(bytes(offset) + data).decode()
        own = encoded[(offset * 4 + 2) // 3 : (offset + len(data)) * 4 // 3]
        yield from (own, own.translate(_URL_SAFE))
    yield base64.b64encode(data).decode()


def find_spans(text: str, search: Callable[[str], Iterable[Span]], layers: int = _LAYERS) -> list[Span]:
    """Where `search` finds something in `text`, as it is or without its JSON, URL and HTML escapes."""
    spans = list(search(text))
    if layers and (plain := _unescaped(text)) != text and (inner := find_spans(plain, search, layers - 1)):
        original = _original_position(text)
        spans += [(original(start), original(end)) for start, end in inner]
    return spans


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: _meaning(found[0]), text)


@lru_cache(maxsize=1024)
def _meaning(escape: str) -> str:
    if escape[0] == "%":
        return unquote(escape)
    if escape[0] == "&":
        return html.unescape(escape)
    if escape[0] != "\\":
        return ""
    return "'" if escape[1] == "'" else str(json.loads('"' + escape.replace("\\x", "\\u00") + '"'))


def _original_position(text: str) -> Callable[[int], int]:
    ends, shifts = [0], [0]
    for found in _ESCAPE.finditer(text):
        shifts.append(shifts[-1] + len(found[0]) - len(_meaning(found[0])))
        ends.append(found.end() - shifts[-1])
    return lambda position: position + shifts[bisect_right(ends, position) - 1]
