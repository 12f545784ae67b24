"""The engine's entry points. Each takes a state and gives the facts that follow; none changes its arguments."""

from collections.abc import Sequence

from stepwell.api import limits
from stepwell.api.actors import Deed, actor
from stepwell.api.durations import parse_duration
from stepwell.api.run import RunPhase, RunSpec, StepPhase
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine import attempts, facts, flow, steering
from stepwell.engine.decision import Context, Decision, Turn
from stepwell.engine.expressions.expression import ExpressionError, Scope
from stepwell.engine.expressions.templates import render
from stepwell.engine.inputs import InvalidInputError, resolve_input
from stepwell.engine.plan import Plan
from stepwell.engine.reports import Report, Success
from stepwell.engine.state import NOT_SELECTED, RunState
from stepwell.engine.variables import start_variables

CANCELLED = "Cancelled"


def hold(state: RunState, now: int, reason: str, message: str) -> Decision:
    """Keep a run Pending, and say why."""
    decision = Decision(state.fork(), now)
    if state.held is None or (state.held.reason, state.held.message) != (reason, message):
        decision.record(facts.RunHeld(reason=reason, message=message))
    return decision


def refuse(state: RunState, now: int, reason: str, message: str, plan: Plan | None = None) -> Decision:
    """Fail a run that never started."""
    decision = Decision(state.fork(), now)
    _finish(decision, plan, RunPhase.FAILED, reason, message)
    return decision


def withdraw(state: RunState, run: Object, now: int) -> Decision:
    """End a run that was cancelled before it could start."""
    decision = Decision(state.fork(), now)
    steering.follow_spec(decision, run)
    assert decision.state.cancel is not None
    _finish(decision, None, RunPhase.CANCELLED, CANCELLED, steering.describe("cancelled", decision.state.cancel))
    return decision


def begin(context: Context, state: RunState, run: Object, labels: dict[str, str], now: int) -> Decision:
    plan, spec, by = context.plan, RunSpec.model_validate(run["spec"]), actor(run, Deed.STARTED)
    slot = run["spec"].get("schedule")
    try:
        scope = Scope(start_variables(context.run, spec.workflow, now, by, slot), context.evaluator)
        resolved = resolve_input(plan, spec, scope)
    except InvalidInputError as error:
        return refuse(state, now, "InvalidInput", str(error), plan)
    turn = Turn(state.fork(), now, context=context)
    turn.record(
        facts.RunStarted(
            by=by,
            note=spec.note and as_message(spec.note),
            schedule=slot,
            workflow=spec.workflow,
            fingerprint=plan.fingerprint,
            version=plan.spec.version,
            input=resolved,
            labels=labels,
            step_count=len(plan.steps),
            deadline=now + parse_duration(plan.spec.timeout) if plan.spec.timeout else None,
        )
    )
    _steer(turn, run)
    flow.advance(turn, plan.graph.start)
    _conclude(turn)
    return turn


def decide(context: Context, state: RunState, run: Object, reports: Sequence[Report], now: int) -> Decision:
    """All that follows from the run's spec, from `reports`, and from the time being `now`."""
    turn = Turn(state.fork(), now, context=context)
    if state.end:
        return turn
    _steer(turn, run)
    ready: list[str] = []
    if state.is_suspended and not turn.state.is_suspended:
        graph = turn.plan.graph
        ready += [*graph.start, *(later for name in state.steps for later in graph.successors[name])]
    for report in reports:
        if _is_current(turn.state, report):
            step = turn.plan.steps[report.step]
            attempts.take_report(turn, step, report)
            ready += flow.follow(turn, step)
    if turn.state.cancel:
        _stop(turn, CANCELLED, "the run was cancelled")
    _check_run_timeout(turn)
    # Retries go last, so that none starts if a timeout is about to fail the run.
    for name in sorted(turn.state.open, key=lambda name: turn.state.step(name).phase is StepPhase.RETRYING):
        ready += _check_timers(turn, name)
    flow.advance(turn, ready)
    _conclude(turn)
    return turn


def abort(context: Context, state: RunState, now: int, reason: str, message: str) -> Decision:
    """Fail a run at once, with facts that hold no data."""
    turn = Turn(state.fork(), now, context=context)
    flow.halt(turn, reason, message)
    _stop(turn, reason, "the run was stopped")
    _conclude(turn)
    return turn


def _steer(turn: Turn, run: Object) -> None:
    steering.follow_spec(turn, run)
    if cancel := turn.state.cancel:
        flow.halt(turn, CANCELLED, steering.describe("cancelled", cancel), outcome=RunPhase.CANCELLED)


def _stop(turn: Turn, reason: str, message: str) -> None:
    for name in turn.state.open:
        turn.record(facts.StepCancelled(step=name, reason=reason, message=message))


def _is_current(state: RunState, report: Report) -> bool:
    """Drops what is about a superseded attempt, or came after its time was up."""
    step = state.step(report.step)
    in_time = all(deadline is None or report.at < deadline for deadline in (step.deadline, state.started.deadline))
    return step.phase is StepPhase.RUNNING and step.attempts == report.attempt and in_time


def _check_run_timeout(turn: Turn) -> None:
    start, state = turn.state.started, turn.state
    has_work = state.open or len(state.steps) < start.step_count
    if start.deadline is not None and turn.now >= start.deadline and has_work:
        message = (
            f"the run did not end within {turn.plan.spec.timeout}; raise the Workflow's `timeout` if it needs longer"
        )
        flow.halt(turn, "Timeout", message)
        _stop(turn, "Timeout", "the run's timeout stopped it")


def _check_timers(turn: Turn, name: str) -> tuple[str, ...]:
    step, state = turn.plan.steps[name], turn.state.step(name)
    due = min((time for time in (state.wake_at, state.deadline) if time is not None), default=None)
    if due is None or turn.now < due:
        return ()
    if due != state.wake_at:
        attempts.time_out(turn, step)
    elif state.phase is StepPhase.WAITING:
        attempts.succeed(turn, step, Success())
    elif not turn.state.halt and not turn.state.is_suspended:
        attempts.start_attempt(turn, step)
    return flow.follow(turn, step)


def _conclude(turn: Turn) -> None:
    state, halt = turn.state, turn.state.halt
    if halt:
        for name in state.open:
            if state.step(name).phase is not StepPhase.RUNNING:
                turn.record(
                    facts.StepCancelled(step=name, reason=halt.reason, message="the run failed while it waited")
                )
    if state.open or (state.is_suspended and not halt and len(state.steps) < len(turn.plan.steps)):
        return
    if halt:
        for name in [name for name in turn.plan.steps if name not in state.steps]:
            turn.record(facts.StepSkipped(step=name, reason=NOT_SELECTED, message="the run ended before it"))
        _finish(turn, turn.plan, halt.outcome, halt.reason, halt.message)
        return
    try:
        output = render(turn.plan.output, turn.scope(), limits.RUN_OUTPUT_BYTES)
        check_value(output, limits.RUN_OUTPUT_BYTES)
    except ExpressionError as error:
        _finish(turn, turn.plan, RunPhase.FAILED, "ExpressionError", str(error))
    except BadValueError as error:
        _finish(turn, turn.plan, RunPhase.FAILED, "InvalidOutput", error.describe("output"))
    else:
        _finish(turn, turn.plan, RunPhase.SUCCEEDED, output=output)


def _finish(
    decision: Decision,
    plan: Plan | None,
    phase: RunPhase,
    reason: str | None = None,
    message: str | None = None,
    output: Object | None = None,
) -> None:
    keep = None
    if plan is not None:
        keep = plan.spec.retention.succeeded if phase is RunPhase.SUCCEEDED else plan.spec.retention.failed
    decision.record(
        facts.RunFinished(
            phase=phase,
            reason=reason,
            message=message and as_message(message),
            output=output,
            keep_for=parse_duration(keep) if keep else None,
        )
    )
