"""The worker's main loop: it claims work, renews the claim while the action runs, reports, and drains at shutdown."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine
from typing import Any

from pydantic import ValidationError

from stepwell.api import limits
from stepwell.api.queues import Assignment
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine.state.reports import Awaiting, Deferral, Fault, Outcome, Success, invalid_output
from stepwell.runtime.executors.claims import ClaimLostError, TryAgainError
from stepwell.runtime.logs import log_fields
from stepwell.runtime.tasks import Tasks, backoff_seconds
from stepwell.worker.client import QueueClient, RefusedError

logger = logging.getLogger("stepwell")

_POLL_SECONDS = 20
_CALL_SECONDS = 15
_RELEASE_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 2
# The worker learns of a cancel only when it renews, so even a long claim is renewed this often.
_LONGEST_RENEWAL_SECONDS = 10


class Poller:
    def __init__(
        self,
        client: QueueClient,
        execute: Callable[[Assignment], Coroutine[Any, Any, Outcome]],
        name: str,
        concurrency: int,
    ) -> None:
        self._client, self._execute, self._name = client, execute, name
        self._free = asyncio.Semaphore(concurrency)
        self._pollers = min(concurrency, 8)
        self._tasks = Tasks()
        self._working: set[asyncio.Task[None]] = set()
        self._is_authorized = False
        self._last_error: str | None = None

    async def run(self, stop: asyncio.Event, grace_seconds: float, stop_now: asyncio.Event) -> None:
        """Returns once `stop` is set and the work has drained. Raises RefusedError if its first call is refused."""
        try:
            result = await _first_of(stop.wait(), *(self._poll() for _ in range(self._pollers)))
            if isinstance(result, RefusedError):
                raise result
            logger.info("stopping, with %d under way", len(self._working))
            await _first_of(self._drained(grace_seconds), stop_now.wait())
        finally:
            self._tasks.interrupt()
            await self._drained(3 * _RELEASE_SECONDS)

    async def _drained(self, seconds: float) -> None:
        if self._working:
            await asyncio.wait(self._working, timeout=seconds)

    async def _poll(self) -> RefusedError:
        """The refusal is returned, because `Tasks` would log a raised one as a crash."""
        while True:
            await self._free.acquire()
            try:
                task = self._tasks.spawn(self._work(await self._claim()))
            except RefusedError as refusal:
                return refusal
            self._working.add(task)
            task.add_done_callback(self._working.discard)
            task.add_done_callback(lambda _: self._free.release())

    async def _claim(self) -> Assignment:
        failures = 0
        while True:
            # The first call does not wait, so that wrong credentials show at once.
            body = {"worker": self._name, "waitSeconds": _POLL_SECONDS if self._is_authorized else 0}
            try:
                work = _as_assignment(await self._call("claim", body, _POLL_SECONDS + _CALL_SECONDS))
            except (TryAgainError, RefusedError) as error:
                if isinstance(error, RefusedError) and not self._is_authorized:
                    raise
                failures += 1
                await asyncio.sleep(backoff_seconds(failures, _LONGEST_PAUSE_SECONDS))
                continue
            if not self._is_authorized:
                logger.info("waiting for work")
            failures, self._is_authorized = 0, True
            if work is not None:
                return work

    async def _work(self, work: Assignment) -> None:
        log_fields.set({key: getattr(work, key) for key in ("namespace", "workflow", "run", "step", "attempt")})
        logger.info("claimed")
        # Apart, so that the claim is still renewed while a cancelled action stops.
        acting, renewal = Tasks(), Tasks()
        action, renewing = acting.spawn(self._execute(work)), renewal.spawn(self._renew(work))
        try:
            await asyncio.wait([action, renewing], return_when=asyncio.FIRST_COMPLETED)
            if renewing.done():
                raise renewing.result()
            await self._report(work, action.result())
        except ClaimLostError as error:
            logger.warning("the claim is lost: %s", error)
        except Exception:
            logger.exception("the work was dropped, and its claim will expire")
        except asyncio.CancelledError:
            # Release the claim only if the action has stopped, so that the next worker does not overlap it.
            await acting.cancel()
            if action.done():
                with contextlib.suppress(ClaimLostError, TryAgainError, RefusedError):
                    await self._call("release", {"token": work.token}, _RELEASE_SECONDS)
                    logger.info("given back")
            else:
                action.cancel()  # Interrupts the cleanup that has taken too long.
            raise
        finally:
            renewal.interrupt()
            await acting.cancel()

    async def _renew(self, work: Assignment) -> ClaimLostError:
        """Renews until the claim is lost. An outage does not stop it: a restarted operator extends every claim."""
        usual = pause = min(work.claim_timeout_seconds / 3, _LONGEST_RENEWAL_SECONDS)
        while True:
            await asyncio.sleep(pause)
            try:
                await self._call("renew", {"token": work.token}, max(usual, 1))
                pause = usual
            except ClaimLostError as error:
                return error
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
                    # An operator of an earlier release refuses `workDone` itself, so that is never sent again.
                    message = f"the worker's outcome was refused: {error}"
                    call, body = _as_call(Fault("InvalidOutput", message, work_done=call == "complete"))
                await asyncio.sleep(min(work.claim_timeout_seconds / 6, 1))
        if failure := (reply or {}).get("failure"):
            logger.warning("failed with %s: %s", failure["reason"], failure["message"])
        else:
            logger.info("%s", {"complete": "completed", "defer": "deferred"}.get(call, "left to wait for a signal"))

    async def _call(self, name: str, body: Object, seconds: float) -> Object | None:
        try:
            reply = await self._client.call(name, body, seconds)
        except (TryAgainError, RefusedError) as error:
            if str(error) != self._last_error and (self._is_authorized or isinstance(error, TryAgainError)):
                logger.warning("cannot %s for now: %s", name, error)
            self._last_error = str(error)
            raise
        self._last_error = None
        return reply


async def _first_of(*work: Coroutine[Any, Any, object]) -> object:
    """The result of the first to end. The others are cancelled."""
    tasks = Tasks()
    try:
        done, _ = await asyncio.wait(map(tasks.spawn, work), return_when=asyncio.FIRST_COMPLETED)
        return done.pop().result()
    finally:
        await tasks.cancel()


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
                return _as_call(invalid_output(error.describe("output")))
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
        **({"workDone": True} if outcome.work_done else {}),
    }
