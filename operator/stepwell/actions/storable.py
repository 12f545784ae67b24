"""Makes what a server sent fit to be stored: odd numbers become text, and NUL and lone surrogates become U+FFFD."""

import json
import re
from contextlib import suppress

from stepwell.api import limits
from stepwell.api.values import BadValueError, Json, check_storable

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_LONGEST_INTEGER = len(str(-(2**63)))


def storable(value: Json, nesting: int = limits.NESTING) -> Json:
    """Raises BadValueError if the value is nested too deeply, which cannot be mended."""
    with suppress(BadValueError):
        check_storable(value, nesting=nesting)
        return value
    return _mended(value, nesting)


def parse_storable(text: str, nesting: int) -> Json:
    """Raises json.JSONDecodeError too. A number that becomes text keeps the spelling that it came in."""
    try:
        with suppress(ValueError):
            check_storable(value := json.loads(text), nesting=nesting)
            return value
        return _mended(json.loads(text, parse_int=_integer, parse_float=_decimal, parse_constant=str), nesting)
    except RecursionError:
        raise _too_deep() from None


def _mended(value: Json, nesting: int) -> Json:
    if isinstance(value, dict | list) and nesting <= 0:
        raise _too_deep()
    if isinstance(value, dict):
        return {_mended(key, 0): _mended(item, nesting - 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_mended(item, nesting - 1) for item in value]
    if isinstance(value, str):
        return _UNSTORABLE.sub("\ufffd", value)
    return value if value is None or _fits(value) else json.dumps(value)


def _fits(number: float) -> bool:
    return -(2**63) <= number < 2**63


def _integer(text: str) -> int | str:
    return int(text) if len(text) <= _LONGEST_INTEGER else text


def _decimal(text: str) -> float | str:
    return number if _fits(number := float(text)) else text


def _too_deep() -> BadValueError:
    return BadValueError(f"is nested deeper than the limit of {limits.NESTING} levels")
