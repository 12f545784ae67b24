"""The life of one step's attempts: from rendering its input to recording how it ended."""

from dataclasses import replace

from stepwell.api import limits
from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine import facts
from stepwell.engine.decision import Turn
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan import ERROR, OK, TIMEOUT, PlannedStep
from stepwell.engine.reports import Admitted, Fault, Orphaned, Progress, Queued, Released, Report, Success, TakenOver
from stepwell.engine.retries import is_spared, retry_delay


class _CannotStartError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.fault = Fault(reason, message)


def start_attempt(turn: Turn, step: PlannedStep) -> None:
    blank = facts.AttemptStarted(step=step.name, attempt=turn.state.step(step.name).attempts + 1)
    try:
        started = blank.model_copy(update=_prepare(turn, step))
    except _CannotStartError as error:
        turn.record(blank)
        fail_attempt(turn, step, error.fault)
        return
    turn.record(started)
    if step.signature and step.signature.pure:
        succeed(turn, step, Success(step.signature.pure(started.input or {})))


def _prepare(turn: Turn, step: PlannedStep) -> Object:
    scope = turn.scope()
    input_limit = limits.JOB_INPUT_BYTES if step.container else limits.STEP_INPUT_BYTES
    timeout = turn.context.policy.timeout_of(step)
    prepared: Object = {"deadline": timeout and turn.now + timeout, "size": 0}
    for name, field, tree, limit in (
        ("with", "input", step.input, input_limit),
        ("job", "container", step.container, limits.JOB_CONTAINER_BYTES),
        ("sleep", "wake_at", step.sleep, limits.KIB),
    ):
        if tree is None:
            continue
        try:
            prepared[field] = render(tree, scope, limit)
            prepared["size"] += check_value(prepared[field], limit)
        except ExpressionError as error:
            raise _CannotStartError("ExpressionError", str(error)) from None
        except BadValueError as error:
            raise _CannotStartError("InvalidInput", error.describe(name)) from None
    if "wake_at" in prepared:
        try:
            prepared["wake_at"] = turn.now + parse_duration(prepared["wake_at"])
        except ValueError as error:
            raise _CannotStartError("ExpressionError", f"sleep: {error}") from None
    if fault := _state_overflow(turn, prepared["size"] - turn.state.step(step.name).input_size):
        raise _CannotStartError(fault.reason, fault.message)
    return prepared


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
            turn.record(facts.AttemptQueued(step=step.name))
        case Admitted() if state.queued:
            turn.record(facts.AttemptAdmitted(step=step.name, deadline=step.timeout and report.at + step.timeout))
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


def fail_attempt(turn: Turn, step: PlannedStep, fault: Fault) -> None:
    try:
        delay = None if turn.state.halt else retry_delay(turn, step, fault)
    except ExpressionError as error:
        delay, fault = (
            None,
            replace(fault, message=f"{fault.message} (not retried, because retry.when failed: {error})"),
        )
    if delay is None:
        fail_step(turn, step, fault)
    else:
        spared = is_spared(turn, step, fault)
        turn.record(
            facts.RetryScheduled(step=step.name, error=fault.as_failure(), wake_at=turn.now + delay, disrupted=spared)
        )


def fail_step(turn: Turn, step: PlannedStep, fault: Fault) -> None:
    event = TIMEOUT if fault.reason == "Timeout" else ERROR
    turn.record(facts.StepFailed(step=step.name, event=event, error=fault.as_failure()))
