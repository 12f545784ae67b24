"""Waits that end: at --timeout, or else once the operator has been down for a while."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

from stepwell.cli.errors import CommandError, ExitCode, UsageError
from stepwell.cli.options import duration
from stepwell.cli.output.terminal import remark
from stepwell.client import Client

T = TypeVar("T")

_CHECK_SECONDS = 5.0
_SILENT_CHECKS = 6
_DOWN = "the operator does not answer; check its Pods"


class Patience:
    def __init__(self, timeout: str | None, *, waits: bool = True) -> None:
        """Made before anything is sent, so that a bad flag changes nothing."""
        if timeout is not None and not waits:
            raise UsageError("--timeout bounds a wait, and this does not wait; leave it out, or wait")
        self._timeout = timeout
        self._seconds = None if timeout is None else duration("--timeout", timeout) / 1000

    async def wait(self, client: Client, run: str, work: Coroutine[Any, Any, T], what: str, afterwards: str) -> T:
        """`what` is waited for, and `afterwards` says what becomes of it if the command gives up."""
        task, silent = asyncio.create_task(work), 0
        try:
            async with asyncio.timeout(self._seconds) as limit:
                while not (await asyncio.wait([task], timeout=_CHECK_SECONDS))[0]:
                    silent = 0 if await client.is_served(run) else silent + 1
                    if silent == 1:
                        remark(f"warning: {_DOWN}")
                    if silent >= _SILENT_CHECKS and self._seconds is None and not task.done():
                        raise CommandError(f"gave up on {what}: {_DOWN}. {afterwards}", ExitCode.UNAVAILABLE)
            return task.result()
        except TimeoutError:
            if not limit.expired():
                raise
            cause = f": {_DOWN}" if silent else ""
            raise CommandError(f"waited {self._timeout} for {what}{cause}. {afterwards}", ExitCode.TIMED_OUT) from None
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
