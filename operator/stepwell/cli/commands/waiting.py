"""Keeps a command from waiting for ever: it stops at --timeout, or once the operator has been down for a while."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

from stepwell.cli.errors import CommandError, ExitCode, UsageError
from stepwell.cli.options import duration
from stepwell.cli.output.terminal import print_err
from stepwell.client import Client

T = TypeVar("T")

_CHECK_SECONDS = 5.0
_MAX_FAILED_CHECKS = 6
_DOWN = "the operator does not answer; check its Pods"


class Waiter:
    def __init__(self, timeout: str | None, *, waits: bool = True) -> None:
        """Create it before sending anything, so that a bad flag changes nothing."""
        if timeout is not None and not waits:
            raise UsageError("--timeout bounds a wait, and this does not wait; leave it out, or wait")
        self._timeout = timeout
        self._seconds = None if timeout is None else duration("--timeout", timeout) / 1000

    async def wait(self, client: Client, run: str, work: Coroutine[Any, Any, T], what: str, afterwards: str) -> T:
        """For the error message, `what` names what is awaited, and `afterwards` says what then happens to it."""
        task, failed_checks = asyncio.create_task(work), 0
        try:
            async with asyncio.timeout(self._seconds) as limit:
                while not (await asyncio.wait([task], timeout=_CHECK_SECONDS))[0]:
                    failed_checks = 0 if await client.is_served(run) else failed_checks + 1
                    if failed_checks == 1:
                        print_err(f"warning: {_DOWN}")
                    if failed_checks >= _MAX_FAILED_CHECKS and self._seconds is None and not task.done():
                        raise CommandError(f"gave up on {what}: {_DOWN}. {afterwards}", ExitCode.UNAVAILABLE)
            return task.result()
        except TimeoutError:
            if not limit.expired():
                raise
            cause = f": {_DOWN}" if failed_checks else ""
            raise CommandError(f"waited {self._timeout} for {what}{cause}. {afterwards}", ExitCode.TIMED_OUT) from None
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
