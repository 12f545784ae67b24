"""Decides what a 409 to a request with an idempotency key means. After a repeat, the first call is still at work."""

from stepwell.actions.base import KeyConflictError
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Deferral, Fault

_WAITS_MS = (1000, 2000, 4000, 8000, 16_000, 30_000)


def after_key_conflict(error: KeyConflictError, attempt: Attempt, was_recovered: bool) -> Fault | Deferral:
    is_reentered = was_recovered or attempt.crashes > 0 or attempt.deferrals > 0
    # A restart made this repeat, so the step may have no `retry` to wait with.
    if is_reentered and attempt.deferrals < len(_WAITS_MS):
        return Deferral(_WAITS_MS[attempt.deferrals], f"an earlier call may still be at work: {error.message}")
    retryable = error.retryable or is_reentered or attempt.number > 1
    return Fault(
        error.reason, error.message, retryable, None, error.status, error.retry_after_ms, work_done=error.work_done
    )
