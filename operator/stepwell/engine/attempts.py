"""The life of one step's attempts: from rendering its input to recording how it ended."""

from dataclasses import replace

from stepwell.api import limits
from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.names import digest
from stepwell.api.steps import checked_key
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine import facts
from stepwell.engine.decision import Turn
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan import ERROR, OK, REJECTED, TIMEOUT, PlannedStep, Role, compensation_of, notification_of
from stepwell.engine.reports import (
    Admitted,
    Awaiting,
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
from stepwell.engine.retries import is_spared, retry_delay


class _CannotStartError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.fault = Fault(reason, message)


def start_attempt(turn: Turn, step: PlannedStep) -> None:
    blank = facts.AttemptStarted(
        step=step.name,
        attempt=turn.state.step(step.name).attempts + 1,
        version=step.signature and step.signature.version,
        irreversible=step.spec.irreversible,
        key=_settled_key(turn, step),
        **_due_times(turn, step),
    )
    try:
        started = blank.model_copy(update=_prepare(turn, step, blank.key))
    except _CannotStartError as error:
        turn.record(blank)
        fail_attempt(turn, step, error.fault)
        return
    turn.record(started)
    if step.signature and step.signature.pure:
        succeed(turn, step, Success(step.signature.pure(started.input or {})))
    if (notification := turn.plan.steps.get(notification_of(step.name))) and notification.name not in turn.state.open:
        if notification.name in turn.state.steps:
            turn.record(facts.StepReopened(step=notification.name))
        start_attempt(turn, notification)


def _due_times(turn: Turn, step: PlannedStep) -> Object:
    deadline = step.spec.deadline
    if deadline is None or turn.state.step(step.name).attempts:
        return {}
    due_at = turn.now + parse_duration(deadline.within)
    return {"due_at": due_at, "due_soon_at": due_at - parse_duration(deadline.due_soon) if deadline.due_soon else None}


def _prepare(turn: Turn, step: PlannedStep, key: str | None) -> Object:
    timeout = turn.context.policy.timeout_of(step)
    prepared: Object = {"deadline": timeout and turn.now + timeout, "size": 0}
    prepared |= {"awaits": step.awaits, "is_gate": step.spec.approval is not None}
    for name, field, tree, limit, convert in (
        ("with", "input", step.input, limits.JOB_INPUT_BYTES if step.container else limits.STEP_INPUT_BYTES, dict),
        ("job", "container", step.container, limits.JOB_CONTAINER_BYTES, dict),
        ("sleep", "wake_at", step.sleep, limits.KIB, lambda text: turn.now + parse_duration(text)),
        ("approval.message", "message", step.question, limits.STEP_INPUT_BYTES, as_message),
        ("idempotencyKey", "key", None if key else step.key, limits.STEP_INPUT_BYTES, checked_key),
    ):
        if tree is None:
            continue
        try:
            value = render(tree, turn.scope(), limit)
            prepared["size"] += check_value(value, limit)
            prepared[field] = convert(value)
        except ExpressionError as error:
            raise _CannotStartError("ExpressionError", str(error)) from None
        except BadValueError as error:
            raise _CannotStartError("InvalidInput", error.describe(name)) from None
        except ValueError as error:
            raise _CannotStartError("ExpressionError", f"{name}: {error}") from None
    if fault := _state_overflow(turn, prepared["size"] - turn.state.step(step.name).input_size):
        raise _CannotStartError(fault.reason, fault.message)
    return prepared


def _settled_key(turn: Turn, step: PlannedStep) -> str | None:
    """The idempotency key that an earlier attempt had, in this run or in the one that it replays."""
    state, subject = turn.state, step.name.removeprefix(compensation_of(""))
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
        case Progress(job, reason, message):
            message = message and as_message(message)
            if (job, reason, message) != (state.job, state.reason, state.message):
                turn.record(facts.AttemptProgressed(step=step.name, job=job, reason=reason, message=message))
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


def _change_hands(turn: Turn, step: PlannedStep, report: Report) -> None:
    state = turn.state.step(step.name)
    is_released = state.released_until is not None
    match report.news:
        case Released(until) if not is_released:
            turn.record(facts.AttemptReleased(step=step.name, until=until))
        case TakenOver() if is_released:
            turn.record(facts.AttemptReentered(step=step.name, after_crash=False))
        case Orphaned() if not is_released and state.crashes < turn.context.policy.recovery_budget:
            turn.record(facts.AttemptReentered(step=step.name, after_crash=True))
        case Orphaned() if not is_released:
            message = (
                f"the operator died {state.crashes + 1} times during this attempt; "
                "check whether the action crashes it or uses up its memory"
            )
            fail_attempt(turn, step, Fault("RecoveryBudgetExceeded", message))


def time_out(turn: Turn, step: PlannedStep) -> None:
    state = turn.state.step(step.name)
    cause = f"it was stuck on {state.reason}: {state.message}" if state.reason else "raise `timeout` if it needs longer"
    message = f"the attempt did not end within {format_duration(turn.context.policy.timeout_of(step) or 0)}; {cause}"
    if state.awaits:
        message = (
            "nobody decided in time" if state.gate_opened_at is not None else f"no signal {state.awaits!r} came in time"
        )
    fail_attempt(turn, step, Fault("Timeout", message, retryable=True))


def succeed(turn: Turn, step: PlannedStep, success: Success) -> None:
    try:
        size = check_value(success.output, limits.STEP_OUTPUT_BYTES)
    except BadValueError as error:
        fail_attempt(turn, step, Fault("InvalidOutput", error.describe("output")))
        return
    if fault := _refusal(step, success) or _state_overflow(turn, size):
        fail_attempt(turn, step, fault)
    else:
        turn.record(facts.StepSucceeded(step=step.name, event=success.event, output=success.output, size=size))


def _refusal(step: PlannedStep, success: Success) -> Fault | None:
    if success.event not in (OK, *step.spec.events):
        return Fault(
            "UndeclaredEvent", f"it ended with the event {success.event!r}; add that to `events`, with a route"
        )
    if step.output_schema and (mismatches := step.output_schema.mismatches(success.output, ("output",))):
        return Fault("InvalidOutput", f"the output does not match outputSchema: {'; '.join(mismatches)}")
    return None


def _state_overflow(turn: Turn, growth: int) -> Fault | None:
    if turn.state.size + growth <= limits.RUN_STATE_BYTES:
        return None
    limit = limits.describe_size(limits.RUN_STATE_BYTES)
    return Fault("StateTooLarge", f"the run's inputs and outputs pass the limit of {limit}; pass names, not data")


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
