"""The life of one step's attempts: from rendering its input to recording how it ended."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from stepwell.api import limits
from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.names import digest
from stepwell.api.steps import StepKind, checked_key
from stepwell.api.values import BadValueError, Json, Object, as_message, check_value
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.plan.plan import ERROR, OK, REJECTED, TIMEOUT, PlannedStep, Role
from stepwell.engine.plan.step_path import notification_of, parse_step
from stepwell.engine.rules import nodes
from stepwell.engine.rules.decision import Turn
from stepwell.engine.rules.rendering import CannotStartError, due_times, rendered, state_overflow
from stepwell.engine.rules.retries import is_spared, retry_delay
from stepwell.engine.state import facts
from stepwell.engine.state.reports import (
    Admitted,
    Awaiting,
    Cached,
    Cleared,
    Deferral,
    Fault,
    Orphaned,
    Progress,
    Queued,
    Released,
    Report,
    Success,
    TakenOver,
)


def begin_step(turn: Turn, step: PlannedStep) -> None:
    """Start its first attempt, unless it must ask the cache or wait for a slot before that."""
    slot, cache = step.spec.concurrency, step.spec.cache
    if slot is None and cache is None:
        start_attempt(turn, step)
        return

    def key(field: str, tree: Json) -> str:
        return rendered(turn, step, field, tree, limits.STEP_INPUT_BYTES, checked_key)[0]

    try:
        prelude = facts.Prelude(
            slot=key("concurrency.key", step.slot_key) if slot else None,
            limit=slot.limit if slot else 1,
            cache_key=key("cache.key", step.cache_key) if cache else None,
            max_age=parse_duration(cache.max_age) if cache and cache.max_age else None,
        )
    except CannotStartError as error:
        fail_step(turn, step, error.fault)
    else:
        turn.record(facts.StepHeld(step=step.name, prelude=prelude))


def start_attempt(turn: Turn, step: PlannedStep) -> None:
    blank = facts.AttemptStarted(
        step=step.name,
        attempt=turn.state.step(step.name).attempts + 1,
        version=step.signature and step.signature.version,
        irreversible=step.spec.irreversible,
        key=_settled_key(turn, step),
        **due_times(turn, step),
    )
    try:
        started = blank.model_copy(update=_prepare(turn, step, blank.key))
    except CannotStartError as error:
        turn.record(blank)
        fail_attempt(turn, step, error.fault)
        return
    turn.record(started)
    if step.signature and step.signature.pure:
        succeed(turn, step, Success(step.signature.pure(started.input or {})))
    if step.spec.approval and step.spec.approval.notify and (name := notification_of(step.name)) not in turn.state.open:
        if name in turn.state.steps:
            turn.record(facts.StepReopened(step=name))
        start_attempt(turn, turn.step(name))


def _prepare(turn: Turn, step: PlannedStep, key: str | None) -> Object:
    timeout = turn.context.policy.timeout_of(step)
    prepared: Object = {"deadline": timeout and turn.now + timeout, "size": 0}
    prepared |= {"awaits": step.awaits, "is_gate": step.kind is StepKind.APPROVAL}
    prepared["needs_claim"] = step.kind is StepKind.EXTERNAL
    if call := turn.state.step(step.name).call:
        prepared["wake_at"] = call.until
    fields: tuple[tuple[str, str, Json, int, Callable[[Any], object]], ...] = (
        ("with", "input", step.input, _input_limit(step), dict),
        ("job", "container", step.container, limits.JOB_CONTAINER_BYTES, dict),
        ("sleep", "wake_at", step.sleep, limits.KIB, lambda text: turn.now + parse_duration(text)),
        ("approval.message", "message", step.question, limits.STEP_INPUT_BYTES, as_message),
        ("idempotencyKey", "key", None if key else step.key, limits.STEP_INPUT_BYTES, checked_key),
    )
    for name, field, tree, limit, convert in fields:
        if tree is not None:
            prepared[field], size = rendered(turn, step, name, tree, limit, convert)
            prepared["size"] += size
    if fault := state_overflow(turn, prepared["size"] - turn.state.step(step.name).input_size):
        raise CannotStartError(fault.reason, fault.message)
    return prepared


def _input_limit(step: PlannedStep) -> int:
    if step.kind is StepKind.WORKFLOW:
        return limits.RUN_INPUT_BYTES
    return limits.JOB_INPUT_BYTES if step.container else limits.STEP_INPUT_BYTES


def _settled_key(turn: Turn, step: PlannedStep) -> str | None:
    """The idempotency key that an earlier attempt had, in this run or in the one that it replays."""
    state, subject = turn.state, str(parse_step(step.name).subject)
    if step.role is Role.NOTIFICATION:
        # Each opening of a gate is news of its own.
        return digest(turn.context.run.uid, step.name, state.step(step.name).uncounted)[:32]
    if (key := state.step(step.name).key) or (inherited := state.inherited(subject)) is None:
        return key
    return inherited.key if subject == step.name else inherited.undo_key


def take_report(turn: Turn, step: PlannedStep, report: Report) -> None:
    state = turn.state.step(step.name)
    match report.news:
        case Success() as success:
            succeed(turn, step, success)
        case Fault() as fault:
            fail_attempt(turn, step, fault)
        case Cached(output, event):
            succeed(turn, step, Success(output, event), cached=True)
        case Cleared():
            turn.record(facts.StepCleared(step=step.name))
        case Progress() as progress:
            _note_progress(turn, step, progress)
        case Queued() if not state.queued:
            turn.record(facts.AttemptQueued(step=step.name, message=report.news.message))
        case Admitted() if state.queued:
            timeout = turn.context.policy.timeout_of(step)
            turn.record(facts.AttemptAdmitted(step=step.name, deadline=timeout and report.at + timeout))
        case Deferral(delay, message):
            turn.record(
                facts.AttemptDeferred(
                    step=step.name, wake_at=report.at + delay, message=message and as_message(message)
                )
            )
        case Awaiting(signal, timeout):
            deadline = None if timeout is None else report.at + timeout
            turn.record(facts.SignalAwaited(step=step.name, name=signal, deadline=deadline))
        case _:
            _change_hands(turn, step, report)


def _note_progress(turn: Turn, step: PlannedStep, progress: Progress) -> None:
    news = asdict(progress) | {"message": progress.message and as_message(progress.message)}
    if any(value != getattr(turn.state.step(step.name), name) for name, value in news.items()):
        turn.record(facts.AttemptProgressed(step=step.name, **news))


def _change_hands(turn: Turn, step: PlannedStep, report: Report) -> None:
    state = turn.state.step(step.name)
    is_released = state.released_until is not None
    match report.news:
        case Released(until) if not is_released:
            turn.record(facts.AttemptReleased(step=step.name, until=until))
        case TakenOver() if is_released:
            turn.record(facts.AttemptReentered(step=step.name, after_crash=False))
        case Orphaned(counted) if is_released or counted != state.crashes:
            pass
        case Orphaned() if state.crashes < turn.context.policy.recovery_budget:
            turn.record(facts.AttemptReentered(step=step.name, after_crash=True))
        case Orphaned():
            message = (
                f"the operator died {state.crashes + 1} times during this attempt; "
                "check whether the action crashes it or uses up its memory"
            )
            fail_attempt(turn, step, Fault("RecoveryBudgetExceeded", message))


def time_out(turn: Turn, step: PlannedStep) -> None:
    state = turn.state.step(step.name)
    cause = f"it was stuck on {state.reason}: {state.message}" if state.reason else "raise `timeout` if it needs longer"
    if state.needs_claim and state.claim is None and state.message:
        cause = f"it was {state.message}"
    if state.child and not state.reason:
        cause = f"see what held the child run {state.child}, and {cause}"
    message = f"the attempt did not end within {format_duration(turn.context.policy.timeout_of(step) or 0)}; {cause}"
    if state.awaits:
        message = (
            "nobody decided in time" if state.gate_opened_at is not None else f"no signal {state.awaits!r} came in time"
        )
    fail_attempt(turn, step, Fault("Timeout", message, retryable=True))


def succeed(turn: Turn, step: PlannedStep, success: Success, cached: bool = False) -> None:
    try:
        size = check_value(success.output, limits.STEP_OUTPUT_BYTES)
    except BadValueError as error:
        fail_attempt(turn, step, Fault("InvalidOutput", error.describe("output")))
        return
    fault = _refusal(step, success) or state_overflow(turn, size) or nodes.refusal(turn, step, success.batches, size)
    if fault and cached:
        message = f"the cached result does not fit ({fault.message}); change `cache.key`"
        fail_step(turn, step, replace(fault, message=message))
    elif fault:
        fail_attempt(turn, step, fault)
    else:
        turn.record(
            facts.StepSucceeded(step=step.name, event=success.event, output=success.output, size=size, cached=cached)
        )
        nodes.add(turn, step, success.batches)


def _refusal(step: PlannedStep, success: Success) -> Fault | None:
    if success.event not in (OK, *step.spec.events):
        return Fault(
            "UndeclaredEvent", f"it ended with the event {success.event!r}; add that to `events`, with a route"
        )
    if step.output_schema and (mismatches := step.output_schema.mismatches(success.output, ("output",))):
        return Fault("InvalidOutput", f"the output does not match outputSchema: {'; '.join(mismatches)}")
    return None


def reject(turn: Turn, step: PlannedStep, message: str, output: Object) -> None:
    fail_attempt(turn, step, Fault("Rejected", message), REJECTED, output)


def fail_attempt(turn: Turn, step: PlannedStep, fault: Fault, event: str = ERROR, output: Object | None = None) -> None:
    try:
        delay = retry_delay(turn, step, fault) if turn.may_retry else None
    except ExpressionError as error:
        delay, fault = (
            None,
            replace(fault, message=f"{fault.message} (not retried, because retry.when failed: {error})"),
        )
    if delay is None:
        fail_step(turn, step, fault, event, output)
    else:
        spared = is_spared(turn, step, fault)
        turn.record(
            facts.RetryScheduled(step=step.name, error=fault.as_failure(), wake_at=turn.now + delay, disrupted=spared)
        )


def fail_step(turn: Turn, step: PlannedStep, fault: Fault, event: str = ERROR, output: Object | None = None) -> None:
    event = TIMEOUT if fault.reason == "Timeout" else event
    turn.record(facts.StepFailed(step=step.name, event=event, error=fault.as_failure(), output=output))
