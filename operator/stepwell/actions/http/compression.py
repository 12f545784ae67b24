"""Undoes a response's Content-Encoding, and never expands it past a limit. No I/O.

aiohttp can do this too, but it takes a gzip stream that was cut short for a whole one, and passes on an encoding
that it does not know.
"""

import sys
import zlib
from collections.abc import Callable
from typing import Any

import brotli

from stepwell.api import limits

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ACCEPTED = "gzip, deflate, br, zstd"

_MAX_LAYERS = 3
_MAX_MEMBERS = 256
# 8 MiB, as RFC 9659 requires of HTTP. The decoder would otherwise allocate up to 128 MiB.
_ZSTD_WINDOW_LOG = 23


class UnreadableBodyError(Exception):
    """The text completes "its body ..." with the cause and the remedy."""

    def __init__(self, problem: str, *, is_transient: bool = False) -> None:
        super().__init__(problem)
        self.is_transient = is_transient


def too_large() -> UnreadableBodyError:
    limit = limits.describe_size(limits.STEP_OUTPUT_BYTES)
    return UnreadableBodyError(f"is over the limit of {limit}; ask for less, or fetch it in a job")


def decompress(body: bytes, content_encoding: str, size: int) -> bytes:
    """At most `size` bytes. A result of that length may be only the beginning."""
    names = [name for each in content_encoding.lower().split(",") if (name := each.strip())]
    # Like a browser, ignore a name that is no compression: servers put `identity`, `none` and `utf-8` here.
    layers = [name for name in reversed(names) if name in _DECODERS or name in _UNSUPPORTED]
    if not body:
        return body
    if len(layers) > _MAX_LAYERS or _UNSUPPORTED.intersection(layers):
        raise UnreadableBodyError(f"has the Content-Encoding {content_encoding[:80]!r}; accept only {ACCEPTED}")
    for name in layers:
        if len(body) >= size:
            raise too_large()
        try:
            body = _DECODERS[name](body, size)
        except (zlib.error, brotli.error, zstd.ZstdError, EOFError):
            raise UnreadableBodyError(
                f"cannot be decompressed as its Content-Encoding, {name}; send the header Accept-Encoding: identity",
                is_transient=True,
            ) from None
    return body[:size]


def _members(new_decoder: Callable[[], Any], rest: bytes, size: int) -> bytes:
    """gzip and zstd allow several streams, one after another."""
    whole = b""
    for _ in range(_MAX_MEMBERS):
        decoder = new_decoder()
        whole += bytes(decoder.decompress(rest, size - len(whole)))
        if len(whole) >= size:
            return whole
        if not decoder.eof:
            break
        rest = decoder.unused_data
        if not rest.strip(b"\0\r\n"):
            return whole
    raise EOFError


def _gzip(body: bytes, size: int) -> bytes:
    return _members(lambda: zlib.decompressobj(16 + zlib.MAX_WBITS), body, size)


def _deflate(body: bytes, size: int) -> bytes:
    try:
        return _members(zlib.decompressobj, body, size)
    except zlib.error:
        # Many servers leave out zlib's header.
        return _members(lambda: zlib.decompressobj(-zlib.MAX_WBITS), body, size)


def _brotli(body: bytes, size: int) -> bytes:
    decoder = brotli.Decompressor()
    whole: bytes = decoder.process(body, output_buffer_limit=size)
    if len(whole) < size and not decoder.is_finished():
        raise EOFError
    return whole


def _zstd(body: bytes, size: int) -> bytes:
    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG}
    return _members(lambda: zstd.ZstdDecompressor(options=options), body, size)


_DECODERS = {"gzip": _gzip, "x-gzip": _gzip, "deflate": _deflate, "br": _brotli, "zstd": _zstd}
_UNSUPPORTED = frozenset({"compress", "x-compress", "dcb", "dcz", "aes128gcm"})
