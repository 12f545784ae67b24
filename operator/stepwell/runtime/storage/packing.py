"""The stored form of state and definitions: a format version, then compressed JSON.

One string costs the API server far less than a tree of fields, and base64 is not swollen by JSON escapes.
"""

import base64
import zlib

from stepwell.api import limits

FORMAT = "v1"
_LARGEST = 8 * limits.RUN_STATE_BYTES


class UnreadableError(Exception):
    """Stored data is missing, damaged, or from a newer Stepwell. It is left as it is."""


def pack(data: bytes) -> str:
    return f"{FORMAT}:{base64.b64encode(zlib.compress(data, 1)).decode()}"


def unpack(text: str) -> bytes:
    version, _, body = text.partition(":")
    if version != FORMAT:
        raise UnreadableError(f"the stored format is {version[:10]!r}, and this operator reads {FORMAT}; upgrade it")
    try:
        inflater = zlib.decompressobj()
        data = inflater.decompress(base64.b64decode(body), _LARGEST)
    except (ValueError, zlib.error) as error:
        raise UnreadableError(f"the stored data is damaged ({error}); restore it from a backup") from None
    if not inflater.eof:
        raise UnreadableError("the stored data is cut short; restore it from a backup")
    return data
