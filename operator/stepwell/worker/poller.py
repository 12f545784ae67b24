"""A worker's life: claim, renew while the work runs, report, and drain when asked to stop."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from pydantic import ValidationError

from stepwell.api import limits
from stepwell.api.queues import Assignment
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine.state.reports import Awaiting, Deferral, Fault, Outcome, Success
from stepwell.runtime.executors.claims import ClaimLostError, TryAgainError
from stepwell.runtime.logs import log_fields
from stepwell.runtime.tasks import backoff_seconds
from stepwell.worker.client import QueueClient, RefusedError

logger = logging.getLogger("stepwell")

_POLL_SECONDS = 20
_CALL_SECONDS = 15
_RELEASE_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 2
# A renewal is also how a cancel is learnt of, so a long claim is renewed sooner than it needs.
_LONGEST_RENEWAL_SECONDS = 10


class Shift:
    def __init__(
        self, client: QueueClient, perform: Callable[[Assignment], Awaitable[Outcome]], name: str, concurrency: int
    ) -> None:
        self._client, self._perform, self._name = client, perform, name
        self._free = asyncio.Semaphore(concurrency)
        self._pollers = min(concurrency, 8)
        self._working: set[asyncio.Task[None]] = set()
        self._was_admitted = False
        self._trouble: str | None = None

    async def run(self, stop: asyncio.Event, grace_seconds: float, hurry: asyncio.Event) -> None:
        """Returns once `stop` is set and the work has drained. Raises RefusedError if it is never let in."""
        tasks: list[asyncio.Task[Any]] = [asyncio.create_task(self._poll()) for _ in range(self._pollers)]
        tasks.append(asyncio.create_task(stop.wait()))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await _cancel(*tasks)
            done.pop().result()
            logger.info("stopping, with %d under way", len(self._working))
            if self._working:
                tasks = [asyncio.create_task(hurry.wait()), asyncio.create_task(asyncio.wait(set(self._working)))]
                await asyncio.wait(tasks, timeout=grace_seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await _cancel(*tasks, *self._working, seconds=3 * _RELEASE_SECONDS)

    async def _poll(self) -> None:
        while True:
            await self._free.acquire()
            task = asyncio.create_task(self._work(await self._claim()))
            self._working.add(task)
            task.add_done_callback(self._reap)

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._working.discard(task)
        self._free.release()
        if not task.cancelled() and (error := task.exception()):
            logger.error("the work was dropped, and its claim will expire", exc_info=error)

    async def _claim(self) -> Assignment:
        failures = 0
        while True:
            # The first call does not wait, so that it shows at once that the worker is let in.
            body = {"worker": self._name, "waitSeconds": _POLL_SECONDS if self._was_admitted else 0}
            try:
                work = _as_assignment(await self._call("claim", body, _POLL_SECONDS + _CALL_SECONDS))
            except (TryAgainError, RefusedError) as error:
                if isinstance(error, RefusedError) and not self._was_admitted:
                    raise
                failures += 1
                await asyncio.sleep(backoff_seconds(failures, _LONGEST_PAUSE_SECONDS))
                continue
            if not self._was_admitted:
                logger.info("waiting for work")
            failures, self._was_admitted = 0, True
            if work is not None:
                return work

    async def _work(self, work: Assignment) -> None:
        log_fields.set({key: getattr(work, key) for key in ("namespace", "workflow", "run", "step", "attempt")})
        logger.info("claimed")
        action, renewing = asyncio.ensure_future(self._perform(work)), asyncio.create_task(self._renew(work))
        try:
            await asyncio.wait([action, renewing], return_when=asyncio.FIRST_COMPLETED)
            if renewing.done():
                renewing.result()
            await self._report(work, action.result())
        except ClaimLostError as error:
            logger.warning("the claim is lost: %s", error)
        except asyncio.CancelledError:
            # Given back only once it has stopped, so that the next worker does not overlap it.
            if await _cancel(action):
                with contextlib.suppress(ClaimLostError, TryAgainError, RefusedError):
                    await self._call("release", {"token": work.token}, _RELEASE_SECONDS)
                    logger.info("given back")
            raise
        finally:
            await _cancel(action, renewing)

    async def _renew(self, work: Assignment) -> None:
        """Silence does not end the work: an operator that comes back gives the claim its full time again."""
        usual = pause = min(work.claim_timeout_seconds / 3, _LONGEST_RENEWAL_SECONDS)
        while True:
            await asyncio.sleep(pause)
            try:
                await self._call("renew", {"token": work.token}, max(usual, 1))
                pause = usual
            except (TryAgainError, RefusedError):
                pause = min(usual / 2, 1)

    async def _report(self, work: Assignment, outcome: Outcome) -> None:
        call, body = _as_call(outcome)
        while True:
            try:
                reply = await self._call(call, body | {"token": work.token}, _CALL_SECONDS)
                break
            except (TryAgainError, RefusedError) as error:
                if isinstance(error, RefusedError) and error.status in (400, 413):
                    call, body = _as_call(Fault("InvalidOutput", f"the worker's outcome was refused: {error}"))
                await asyncio.sleep(min(work.claim_timeout_seconds / 6, 1))
        if failure := (reply or {}).get("failure"):
            logger.warning("failed with %s: %s", failure["reason"], failure["message"])
        else:
            logger.info("%s", {"complete": "completed", "defer": "deferred"}.get(call, "left to wait for a signal"))

    async def _call(self, name: str, body: Object, seconds: float) -> Object | None:
        try:
            reply = await self._client.call(name, body, seconds)
        except (TryAgainError, RefusedError) as error:
            if str(error) != self._trouble and (self._was_admitted or isinstance(error, TryAgainError)):
                logger.warning("cannot %s for now: %s", name, error)
            self._trouble = str(error)
            raise
        self._trouble = None
        return reply


async def _cancel(*tasks: asyncio.Future[Any], seconds: float = _RELEASE_SECONDS) -> bool:
    """Say whether they all ended in good time."""
    for task in tasks:
        task.cancel()
    done, pending = await asyncio.wait(tasks, timeout=seconds)
    for task in done:
        _ = task.cancelled() or task.exception()  # Marks it as seen.
    return not pending


def _as_assignment(reply: Object | None) -> Assignment | None:
    try:
        return None if reply is None else Assignment.model_validate(reply)
    except ValidationError:
        raise RefusedError("the reply to a claim is not Stepwell's; check --server") from None


def _as_call(outcome: Outcome) -> tuple[str, Object]:
    match outcome:
        case Success(output, event):
            try:
                check_value(output, limits.STEP_OUTPUT_BYTES)
            except BadValueError as error:
                return _as_call(Fault("InvalidOutput", error.describe("output")))
            return "complete", {"output": output, "event": event}
        case Deferral(delay, message):
            return "defer", {"after": f"{delay}ms", "message": message and as_message(message)}
        case Awaiting(signal, timeout):
            return "await", {"signal": signal, "timeout": f"{timeout}ms" if timeout else None}
    assert isinstance(outcome, Fault)
    return "fail", {
        "reason": outcome.reason,
        "message": as_message(outcome.message),
        "retryable": outcome.retryable,
        "retryAfter": f"{outcome.retry_after}ms" if outcome.retry_after else None,
        "status": outcome.status,
    }
