"""What kubectl makes of a scalar. Its dialect is neither YAML 1.1 nor 1.2, so PyYAML's resolver will not do.

Each function raises ValueError, with a message for the user, where kubectl would fail or silently lose data.
"""

import base64
import math
import re
import struct
from decimal import Decimal

from stepwell.api.values import Json

STANDARD_TAG = "tag:yaml.org,2002:"

_INT64 = range(-(2**63), 2**63)
_WORDS: dict[str, bool | None] = {
    spelling: value
    for words, value in (("y yes true on", True), ("n no false off", False), ("null ~", None))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
} | {"": None}
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_INTEGER = re.compile(r"[-+]?(0[xX][0-9a-fA-F]+|0[oO][0-7]+|0[bB][01]+|(?P<octal>0[0-7]*)|[1-9][0-9]*)")
_SIGN_AFTER_BINARY_PREFIX = re.compile(r"^0b([-+])")
_DECIMAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"\.[0-9]+(_[0-9]+)*([eE][-+]?[0-9]+(_[0-9]+)*)?")
_TAGGED_TYPES: dict[str, tuple[type, ...]] = {
    "bool": (bool,),
    "int": (int,),
    "float": (int, float),
    "null": (type(None),),
}

SCALAR_TAGS = frozenset(STANDARD_TAG + name for name in (*_TAGGED_TYPES, "str", "binary", "timestamp", "merge"))


def read_plain(text: str) -> Json:
    """Read an unquoted scalar."""
    if text in _WORDS:
        return _WORDS[text]
    if _NOT_FINITE.fullmatch(text):
        raise ValueError(f"{text} is read as NaN or infinity, which JSON cannot hold; quote it to make it text")
    if text[0] not in "+-0123456789" and not _FRACTION.fullmatch(text):
        return text
    digits = _SIGN_AFTER_BINARY_PREFIX.sub(r"\g<1>0b", text.replace("_", ""))
    # Past 64 bits kubectl rounds decimal digits, and takes other bases for text.
    if len(digits) < 1000 and (integer := _INTEGER.fullmatch(digits)):
        number = int(digits, 8 if integer["octal"] else 0)
        if number in _INT64:
            return number
        if _DECIMAL.fullmatch(digits) or (0 < number < 2**64 and text[0] != "+"):
            raise ValueError("this whole number is beyond signed 64 bits and would be rounded; quote it as text")
    if _DECIMAL.fullmatch(digits) and math.isfinite(decimal := float(digits)):
        return decimal
    return text


def read_tagged(text: str, tag: str) -> Json:
    """Read a scalar that has one of SCALAR_TAGS."""
    name = tag.removeprefix(STANDARD_TAG)
    if name == "binary":
        try:
            return base64.b64decode(text.replace("\n", ""), validate=True).decode()
        except ValueError:
            raise ValueError("this !!binary value is not base64 of UTF-8 text; remove the tag") from None
    if name not in _TAGGED_TYPES:
        return text
    value = read_plain(text)
    if type(value) not in _TAGGED_TYPES[name]:
        raise ValueError(f"{text!r} is not a valid {name}; correct it, or write it as quoted text with no tag")
    return float(value) if name == "float" else value


def as_value(scalar: Json) -> Json:
    """kubectl goes through JSON text, where a whole decimal is its shortest digits, and so an integer."""
    if isinstance(scalar, float) and scalar.is_integer() and (whole := int(Decimal(repr(scalar)))) in _INT64:
        return whole
    return scalar


def as_key(scalar: Json) -> str:
    if scalar is None:
        raise ValueError("this key is empty or is read as null; quote it")
    if isinstance(scalar, bool):
        return "true" if scalar else "false"
    return _decimal_key(scalar) if isinstance(scalar, float) else str(scalar)


def _decimal_key(number: float) -> str:
    """The fewest digits that identify the nearest 32-bit float, in Go's %g notation."""
    single = _to_single(number)
    if math.isinf(single):
        raise ValueError("this key is read as a number too large to hold; quote it")
    candidates = (f"{single:.{places}e}" for places in range(9))
    shortest = next(text for text in candidates if _to_single(float(text)) == single)
    return f"{Decimal(shortest):f}" if -4 <= Decimal(shortest).adjusted() < 6 else shortest


def _to_single(number: float) -> float:
    try:
        return float(struct.unpack("<f", struct.pack("<f", number))[0])
    except OverflowError:
        return math.inf
