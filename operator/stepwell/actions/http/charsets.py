"""Turns a response's bytes into text, by the rules that browsers follow. No I/O."""

import codecs
import json
import re
from contextlib import suppress

import webencodings

# UTF-32's marks begin with those of UTF-16, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TEXT_TYPE = re.compile(r"text/.*|.*[/+-](json|ndjson|jsonl|xml|yaml|csv|javascript|x-www-form-urlencoded)")
_IN_DOCUMENT = re.compile(rb"""<(?:meta\s[^>]*?charset|\?xml\s[^>]*?encoding)\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_DECLARATION_BYTES = 1024
# Python knows these names, but they are not character sets, and some take quadratic time.
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


def is_json(media_type: str) -> bool:
    return media_type.endswith(("/json", "+json"))


def decode(body: bytes, media_type: str, charset: str | None) -> tuple[str, bool]:
    """The text, with U+FFFD for bytes that are not valid, and whether the body seems to be binary data instead."""
    codec = next((name for mark, name in _MARKS if body.startswith(mark)), None) or _codec(charset)
    is_text = _TEXT_TYPE.fullmatch(media_type) is not None
    if codec is None and is_json(media_type):
        codec = json.detect_encoding(body)
    with suppress(UnicodeError):
        text = body.decode(codec or "utf-8")
        return text, not is_text and "\0" in text
    if codec is None and is_text:
        found = _IN_DOCUMENT.search(body[:_DECLARATION_BYTES])
        codec = _codec(found and found[1].decode()) or _guess(body)
    return body.decode(codec or "utf-8", "replace"), not is_text


def _guess(body: bytes) -> str:
    """UTF-8 with a few bad bytes, as when a server cuts a character in half, or else a browser's usual default."""
    return "cp1252" if body.decode("utf-8", "ignore").isascii() else "utf-8"


def _codec(label: str | None) -> str | None:
    if not label or not label.isascii():
        return None
    if (known := webencodings.lookup(label)) and known.name not in ("replacement", "x-user-defined"):
        # Browsers decode GBK as its superset.
        return "gb18030" if known.name == "gbk" else str(known.codec_info.name)
    with suppress(LookupError, ValueError):
        name = codecs.lookup(label).name
        if name not in _NOT_CHARSETS:
            b" ".decode(name, "ignore")  # Raises LookupError for codecs such as zlib.
            return name
    return None
