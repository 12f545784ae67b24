"""Gives freed memory back to the system. glibc would keep most of what the largest burst of work took."""

import asyncio
import ctypes

_SECONDS = 10


async def trim_for_ever() -> None:
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while True:
        await asyncio.sleep(_SECONDS)
        if trim:
            await asyncio.to_thread(trim, 0)
