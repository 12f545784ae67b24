"""A write costs in proportion to what is open, so a wide run writes less often, and more at a time."""

import asyncio
import contextlib

from stepwell.runtime.tasks import until_set

WIDE = 32
_LONGEST_PAUSE = 200
_QUIET_SECONDS = 0.01
_LONGEST_SECONDS = 0.5


class ReportBatch:
    def __init__(self, busy: int) -> None:
        self._busy = self._missing = busy
        self._all_in = asyncio.Event()

    def note_report(self) -> None:
        self._missing -= 1
        if self._missing <= 0:
            self._all_in.set()

    async def wait(self, since_write: int) -> None:
        """Until all have reported, or a pause has passed and reports have stopped coming."""
        pause = min(self._busy // 2, _LONGEST_PAUSE)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_SECONDS):
                await until_set(self._all_in, min(pause - since_write, pause) / 1000)
                missing = None
                while 0 < self._missing != missing:
                    missing = self._missing
                    await until_set(self._all_in, _QUIET_SECONDS)
