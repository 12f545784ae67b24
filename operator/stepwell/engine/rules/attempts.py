"""Starts a step's attempts, applies the reports about them, and records how each ended."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from stepwell.api import limits
from stepwell.api.durations import format_duration, parse_duration, sleep_end
from stepwell.api.names import digest
from stepwell.api.steps import StepKind, checked_key
from stepwell.api.values import BadValueError, Json, Object, as_message, check_value
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.plan.plan import ERROR, OK, REJECTED, TIMEOUT, PlannedStep, Role
from stepwell.engine.plan.step_path import Companion, notification_of, parse_step
from stepwell.engine.rules import nodes
from stepwell.engine.rules.decision import NOT_STORED, Txn
from stepwell.engine.rules.rendering import CannotStartError, due_times, rendered, state_overflow
from stepwell.engine.rules.replay_reuse import inherited_key
from stepwell.engine.rules.retries import (
    is_free_retry,
    is_out_of_time,
    out_of_time,
    output_rejection,
    retry_delay,
    retry_until,
)
from stepwell.engine.state import facts
from stepwell.engine.state.reports import (
    Admitted,
    Awaiting,
    Cached,
    Deferral,
    Fault,
    Orphaned,
    PreflightPassed,
    Progress,
    Queued,
    Released,
    Report,
    Success,
    TakenOver,
)


def begin_step(txn: Txn, step: PlannedStep) -> None:
    """Start the step's preflight if it has a cache or a concurrency key, and otherwise its first attempt."""
    concurrency, cache = step.spec.concurrency, step.spec.cache
    if concurrency is None and cache is None:
        start_attempt(txn, step)
        return

    def key(field: str, tree: Json) -> str:
        return rendered(txn, step, field, tree, limits.STEP_INPUT_BYTES, checked_key)[0]

    try:
        preflight = facts.Preflight(
            slot=key("concurrency.key", step.concurrency_key) if concurrency else None,
            limit=concurrency.limit if concurrency else 1,
            cache_key=key("cache.key", step.cache_key) if cache else None,
            max_age=parse_duration(cache.max_age) if cache and cache.max_age else None,
        )
    except CannotStartError as error:
        fail_step(txn, step, error.fault)
    else:
        txn.record(facts.StepHeld(step=step.name, prelude=preflight))


def start_attempt(txn: Txn, step: PlannedStep) -> None:
    blank = facts.AttemptStarted(
        step=step.name,
        attempt=txn.state.step(step.name).attempts + 1,
        version=step.signature and step.signature.version,
        irreversible=step.spec.irreversible,
        key=_earlier_key(txn, step),
        retry_until=retry_until(txn, step),
        **due_times(txn, step),
    )
    try:
        started = blank.model_copy(update=_prepare(txn, step, blank.key))
    except CannotStartError as error:
        txn.record(blank)
        fail_attempt(txn, step, error.fault)
        return
    txn.record(started)
    if step.signature and step.signature.pure:
        succeed(txn, step, Success(step.signature.pure(started.input or {})))
    if step.spec.approval and step.spec.approval.notify and (name := notification_of(step.name)) not in txn.state.open:
        if name in txn.state.steps:
            txn.record(facts.StepReopened(step=name))
        start_attempt(txn, txn.step(name))


def _prepare(txn: Txn, step: PlannedStep, key: str | None) -> Object:
    timeout = txn.context.policy.timeout_of(step)
    prepared: Object = {"deadline": timeout and txn.now + timeout, "size": 0}
    prepared |= {"awaits": step.awaits, "is_gate": step.kind is StepKind.APPROVAL}
    prepared["needs_claim"] = step.kind is StepKind.EXTERNAL
    if call := txn.state.step(step.name).call:
        prepared["wake_at"] = call.until
    fields: tuple[tuple[str, str, Json, int, Callable[[Any], object]], ...] = (
        ("with", "input", step.input, _input_limit(step), dict),
        ("job", "container", step.container, limits.JOB_CONTAINER_BYTES, dict),
        ("sleep", "wake_at", step.sleep, limits.KIB, lambda text: sleep_end(text, txn.now)),
        ("approval.message", "message", step.question, limits.STEP_INPUT_BYTES, as_message),
        ("idempotencyKey", "key", None if key else step.idempotency_key, limits.STEP_INPUT_BYTES, checked_key),
    )
    for name, field, tree, limit, convert in fields:
        if tree is not None:
            prepared[field], size = rendered(txn, step, name, tree, limit, convert)
            prepared["size"] += size
    if fault := state_overflow(txn, prepared["size"] - txn.state.step(step.name).input_size):
        raise CannotStartError(fault.reason, fault.message)
    return prepared


def _input_limit(step: PlannedStep) -> int:
    if step.kind is StepKind.WORKFLOW:
        return limits.RUN_INPUT_BYTES
    return limits.JOB_INPUT_BYTES if step.container else limits.STEP_INPUT_BYTES


def _earlier_key(txn: Txn, step: PlannedStep) -> str | None:
    """The idempotency key that an earlier attempt had, in this run or in the one that it replays."""
    state = txn.state
    if step.role is Role.NOTIFICATION:
        # Each time that a gate opens, its notification is a new message, and needs a new key.
        return digest(txn.context.run.uid, step.name, state.step(step.name).uncounted)[:32]
    return state.step(step.name).key or (inherited_key(txn, step.name) if state.started.replay else None)


def apply_report(txn: Txn, step: PlannedStep, report: Report) -> None:
    state = txn.state.step(step.name)
    match report.body:
        case Success() as success:
            succeed(txn, step, success)
        case Fault(retryable=False) as fault if state.is_in_preflight:
            fail_step(txn, step, fault)  # A retry would start without the permit.
        case Fault() as fault:
            fail_attempt(txn, step, fault)
        case Cached(output, event):
            succeed(txn, step, Success(output, event), cached=True)
        case PreflightPassed():
            txn.record(facts.StepCleared(step=step.name))
        case Progress() as progress:
            _note_progress(txn, step, progress)
        case Queued() if not state.queued:
            txn.record(facts.AttemptQueued(step=step.name, message=report.body.message))
        case Admitted() if state.queued:
            timeout = txn.context.policy.timeout_of(step)
            txn.record(facts.AttemptAdmitted(step=step.name, deadline=timeout and report.at + timeout))
        case Deferral(delay, message):
            message = message and as_message(message)
            txn.record(facts.AttemptDeferred(step=step.name, wake_at=report.at + delay, message=message))
        case Awaiting(signal, timeout):
            deadline = None if timeout is None else report.at + timeout
            txn.record(facts.SignalAwaited(step=step.name, name=signal, deadline=deadline))
        case _:
            _apply_handover(txn, step, report)


def _note_progress(txn: Txn, step: PlannedStep, progress: Progress) -> None:
    fields = asdict(progress) | {"message": progress.message and as_message(progress.message)}
    if any(value != getattr(txn.state.step(step.name), name) for name, value in fields.items()):
        txn.record(facts.AttemptProgressed(step=step.name, **fields))


def _apply_handover(txn: Txn, step: PlannedStep, report: Report) -> None:
    state = txn.state.step(step.name)
    is_released = state.released_until is not None
    match report.body:
        case Released(until) if not is_released:
            txn.record(facts.AttemptReleased(step=step.name, until=until))
        case TakenOver() if is_released:
            txn.record(facts.AttemptReentered(step=step.name, after_crash=False))
        case Orphaned(counted) if is_released or counted != state.crashes:
            pass
        case Orphaned() if state.crashes < txn.context.policy.recovery_budget:
            txn.record(facts.AttemptReentered(step=step.name, after_crash=True))
        case Orphaned():
            message = (
                f"the operator died {state.crashes + 1} times during this attempt; "
                "check whether the action crashes it or uses up its memory"
            )
            fail_attempt(txn, step, Fault("RecoveryBudgetExceeded", message))


def time_out(txn: Txn, step: PlannedStep) -> None:
    state = txn.state.step(step.name)
    cause = f"it was stuck on {state.reason}: {state.message}" if state.reason else "raise `timeout` if it needs longer"
    if state.needs_claim and state.claim is None and state.message:
        cause = f"it was {state.message}"
    if state.child and not state.reason:
        cause = f"see what held the child run {state.child}, and {cause}"
    message = f"the attempt did not end within {format_duration(txn.context.policy.timeout_of(step) or 0)}; {cause}"
    if state.awaits:
        is_gate = state.gate_opened_at is not None
        message = "nobody decided in time" if is_gate else f"no signal {state.awaits!r} came in time"
    elif state.deadline == state.retry_until:
        message = out_of_time(step) + (f"; it was waiting: {state.message}" if state.message else "")
    fail_attempt(txn, step, Fault("Timeout", message, retryable=True))


def succeed(txn: Txn, step: PlannedStep, success: Success, cached: bool = False) -> None:
    try:
        size = check_value(success.output, limits.STEP_OUTPUT_BYTES)
    except BadValueError as error:
        fail_attempt(txn, step, Fault("InvalidOutput", error.describe("output"), work_done=not cached))
        return
    fault = _refusal(step, success) or state_overflow(txn, size) or nodes.refusal(txn, step, success.batches, size)
    fault = fault or output_rejection(txn, step, success.output)
    if fault and cached:
        message = f"the cached result does not fit ({fault.message}); change `cache.key`"
        fail_step(txn, step, replace(fault, message=message))
    elif fault:
        fail_attempt(txn, step, replace(fault, work_done=True))
    else:
        txn.record(
            facts.StepSucceeded(step=step.name, event=success.event, output=success.output, size=size, cached=cached)
        )
        nodes.add(txn, step, success.batches)


def _refusal(step: PlannedStep, success: Success) -> Fault | None:
    if success.event not in (OK, *step.spec.events):
        return Fault(
            "UndeclaredEvent", f"it ended with the event {success.event!r}; add that to `events`, with a route"
        )
    if step.output_schema and (mismatches := step.output_schema.mismatches(success.output, ("output",))):
        return Fault("InvalidOutput", f"the output does not match outputSchema: {'; '.join(mismatches)}")
    return None


def reject(txn: Txn, step: PlannedStep, message: str, output: Object) -> None:
    fail_attempt(txn, step, Fault("Rejected", message), REJECTED, output)


def fail_attempt(txn: Txn, step: PlannedStep, fault: Fault, event: str = ERROR, output: Object | None = None) -> None:
    if _is_undone_all_the_same(step, fault):
        txn.record(facts.StepSucceeded(step=step.name, event=OK))
        return
    try:
        delay = retry_delay(txn, step, fault) if txn.may_retry else None
    except ExpressionError as error:
        delay = None
        fault = replace(fault, message=f"{fault.message} (not retried, because retry.when failed: {error})")
    if delay is not None and is_out_of_time(txn, step, delay):
        delay = None
        if not is_out_of_time(txn, step) or fault.reason != "Timeout":
            fault = replace(fault, message=f"{fault.message} (not retried, because {out_of_time(step)})")
    if delay is None:
        fail_step(txn, step, fault, event, output)
    else:
        txn.record(
            facts.RetryScheduled(
                step=step.name,
                error=fault.as_failure(),
                wake_at=txn.now + delay,
                disrupted=is_free_retry(txn, step, fault),
                work_done=fault.work_done or None,
            )
        )


def _is_undone_all_the_same(step: PlannedStep, fault: Fault) -> bool:
    """Nothing reads a compensation's output. If it failed for that, a replay would keep a result that is undone."""
    reasons = ("InvalidOutput", "OutputLost", "StateTooLarge", NOT_STORED, "ChildFailed")
    return fault.work_done and fault.reason in reasons and parse_step(step.name).companion is Companion.COMPENSATION


def fail_step(txn: Txn, step: PlannedStep, fault: Fault, event: str = ERROR, output: Object | None = None) -> None:
    event = TIMEOUT if fault.reason == "Timeout" else event
    error, work_done = fault.as_failure(), fault.work_done or None
    txn.record(facts.StepFailed(step=step.name, event=event, error=error, output=output, work_done=work_done))
