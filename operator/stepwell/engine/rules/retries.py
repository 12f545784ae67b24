"""Decides whether an attempt is retried, and after what backoff."""

from stepwell.api.durations import parse_duration
from stepwell.api.names import digest
from stepwell.api.steps import Backoff
from stepwell.api.values import Json, as_message, to_json
from stepwell.engine.expressions.expression import Expression, ExpressionError
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.variables import outcome_variables
from stepwell.engine.state.reports import Fault

OUTPUT_REJECTED = "OutputRejected"
DISRUPTION_BUDGET = 3
DEFAULT_LONGEST_BACKOFF = parse_duration("5m")
LONGEST_RETRY_AFTER = parse_duration("1d")
SHORTEST_UNLIMITED_BACKOFF = parse_duration("100ms")
"""With no wait and no `maxAttempts`, a step would spin, and on virtual time `within` would never run out."""


def is_free_retry(txn: Txn, step: PlannedStep, fault: Fault) -> bool:
    """The first few evictions do not count against `maxAttempts`, since the step did not cause them."""
    return fault.disrupted and txn.state.step(step.name).uncounted < DISRUPTION_BUDGET


def retry_until(txn: Txn, step: PlannedStep) -> int | None:
    """For an attempt that is about to start."""
    within = step.spec.retry.within
    return txn.state.step(step.name).retry_until or (txn.now + parse_duration(within) if within else None)


def is_out_of_time(txn: Txn, step: PlannedStep, after: int = 0) -> bool:
    until = txn.state.step(step.name).retry_until
    return until is not None and txn.now + after >= until


def out_of_time(step: PlannedStep) -> str:
    return f"`retry.within` ({step.spec.retry.within}) ran out"


def output_rejection(txn: Txn, step: PlannedStep, output: Json) -> Fault | None:
    """Asks a `retry.when` that is about the output whether a success is good enough."""
    if step.retry_when is None or not _is_about_output(step.retry_when):
        return None
    try:
        is_rejected = step.retry_when.holds(txn.scope_of(step, outcome_variables(output, None)))
    except ExpressionError as error:
        return Fault("ExpressionError", f"retry.when: {error}")
    if not is_rejected:
        return None
    shown = as_message(to_json(output), 300)
    return Fault(OUTPUT_REJECTED, f"retry.when (`{step.retry_when.source[:200]}`) holds of {shown}", retryable=True)


def retry_delay(txn: Txn, step: PlannedStep, fault: Fault) -> int | None:
    """None if there is to be no retry. Raises ExpressionError if `retry.when` cannot be evaluated."""
    if is_free_retry(txn, step, fault):
        return 0
    state, limit = txn.state.step(step.name), step.spec.retry.attempt_limit
    failures = state.attempts - state.uncounted
    if (limit is not None and failures >= limit) or not _is_retryable(txn, step, fault):
        return None
    chance = int(digest(txn.context.run.uid, step.name, failures)[:8], 16) / 16**8
    shortest = SHORTEST_UNLIMITED_BACKOFF if limit is None else 0
    asked = min(fault.retry_after, LONGEST_RETRY_AFTER)
    return max(backoff(step.spec.retry.backoff, failures, chance), asked, shortest)


def _is_retryable(txn: Txn, step: PlannedStep, fault: Fault) -> bool:
    when = step.retry_when
    if when is None or (_is_about_output(when) and fault.reason in (OUTPUT_REJECTED, "ExpressionError")):
        return fault.retryable
    try:
        return when.holds(txn.scope_of(step, outcome_variables(None, fault.as_failure())))
    except ExpressionError:
        if _is_about_output(when):  # A failure has no output, so the usual judgement applies.
            return fault.retryable
        raise


def _is_about_output(when: Expression) -> bool:
    variables = {read[0] for read in when.outline.reads}
    return "output" in variables and "error" not in variables


def backoff(policy: Backoff, failures: int, chance: float) -> int:
    """`chance`, from 0 to 1, picks the jitter."""
    initial = parse_duration(policy.initial)
    longest = parse_duration(policy.max) if policy.max else max(initial, DEFAULT_LONGEST_BACKOFF)
    try:
        delay = min(initial * float(policy.factor) ** (failures - 1), longest)
    except OverflowError:
        delay = longest if initial else 0
    return round(min(delay * (1 + policy.jitter * (2 * chance - 1)), longest))
