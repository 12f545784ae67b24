"""Decides whether a failed attempt is retried, and after what backoff."""

from stepwell.api.durations import parse_duration
from stepwell.api.names import digest
from stepwell.api.steps import Backoff
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.variables import outcome_variables
from stepwell.engine.state.reports import Fault

DISRUPTION_BUDGET = 3
DEFAULT_LONGEST_BACKOFF = parse_duration("5m")
LONGEST_RETRY_AFTER = parse_duration("1d")


def is_free_retry(txn: Txn, step: PlannedStep, fault: Fault) -> bool:
    """The first few evictions do not count against `maxAttempts`, since the step did not cause them."""
    return fault.disrupted and txn.state.step(step.name).uncounted < DISRUPTION_BUDGET


def retry_delay(txn: Txn, step: PlannedStep, fault: Fault) -> int | None:
    """None if there is to be no retry. Raises ExpressionError if `retry.when` cannot be evaluated."""
    if is_free_retry(txn, step, fault):
        return 0
    state = txn.state.step(step.name)
    failures = state.attempts - state.uncounted
    if failures >= step.spec.retry.max_attempts:
        return None
    when = step.retry_when
    if not (when.holds(txn.scope_of(step, outcome_variables(None, fault.as_failure()))) if when else fault.retryable):
        return None
    chance = int(digest(txn.context.run.uid, step.name, failures)[:8], 16) / 16**8
    return max(backoff(step.spec.retry.backoff, failures, chance), min(fault.retry_after, LONGEST_RETRY_AFTER))


def backoff(policy: Backoff, failures: int, chance: float) -> int:
    """`chance`, from 0 to 1, picks the jitter."""
    initial = parse_duration(policy.initial)
    longest = parse_duration(policy.max) if policy.max else max(initial, DEFAULT_LONGEST_BACKOFF)
    try:
        delay = min(initial * float(policy.factor) ** (failures - 1), longest)
    except OverflowError:
        delay = longest if initial else 0
    return round(min(delay * (1 + policy.jitter * (2 * chance - 1)), longest))
