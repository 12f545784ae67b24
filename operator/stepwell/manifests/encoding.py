"""Decodes a file as editors and shells save it (UTF-8, UTF-16, byte-order marks, CRLF), with no guess at code pages."""

import json
import re

from stepwell.manifests.errors import ManifestError, Position

_LINE_END = re.compile(r"\r\n?")
# Files joined with cat keep each part's byte-order mark.
_BYTE_ORDER_MARKS = re.compile("^\ufeff+", re.MULTILINE)
_END_PADDING = "\x00\x1a"


def decode(data: bytes, file: str) -> str:
    """Return text whose every line ends in LF, the last one too, as kubectl's reader has it."""
    # YAML and JSON share the rule: a byte-order mark, or else the NULs around the first character.
    encoding = json.detect_encoding(data).replace("utf-8-sig", "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data[: error.start].decode(encoding, "replace")
        if data[error.start :].strip(_END_PADDING.encode()):
            raise ManifestError(file, Position.after(_clean(text)), _describe(data[error.start], encoding)) from None
    text = _clean(text)
    content = text.rstrip(f"{_END_PADDING}\n")
    # Blank lines before any padding stay, since a block scalar can keep them.
    ending = text[len(content) :]
    return content + ("\n" * (len(ending) - len(ending.lstrip("\n"))) or "\n")


def _clean(text: str) -> str:
    return _BYTE_ORDER_MARKS.sub("", _LINE_END.sub("\n", text))


def _describe(byte: int, encoding: str) -> str:
    if encoding == "utf-8":
        return (
            f"the byte 0x{byte:02X} is not valid UTF-8, so the file is in a legacy code page such as Windows-1252, "
            "or is not text; save it as UTF-8"
        )
    return f"the file starts as {encoding.upper()} but is cut off or damaged here; save it again as UTF-8"
