"""Reads the number or the boolean that a text spells."""

import math
import re

_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def spelled_value(text: str) -> bool | int | float | None:
    """None if it spells neither. Tools pad their numbers, and Python prints `True`."""
    word = text.strip().lower()
    if word in ("true", "false"):
        return word == "true"
    if _INTEGER.fullmatch(word):
        return int(word)
    return float(word) if _NUMBER.fullmatch(word) and math.isfinite(float(word)) else None
