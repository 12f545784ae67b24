"""What the passing of time does to open steps."""

from stepwell.api.run import Lateness, StepPhase
from stepwell.engine import attempts, facts, flow
from stepwell.engine.decision import Turn
from stepwell.engine.plan import PlannedStep
from stepwell.engine.reports import Success
from stepwell.engine.step_state import PAUSED_PHASES


def check_timers(turn: Turn) -> None:
    # Retries go last, so that none starts if a timeout is about to fail the run.
    for name in sorted(turn.state.open, key=lambda name: turn.state.step(name).phase in PAUSED_PHASES):
        step = turn.plan.steps[name]
        _check_lateness(turn, step)
        _check_attempt(turn, step)


def _check_attempt(turn: Turn, step: PlannedStep) -> None:
    state = turn.state.step(step.name)
    due = min((time for time in (state.wake_at, state.deadline) if time is not None), default=None)
    if due is None or turn.now < due:
        return
    if due != state.wake_at:
        attempts.time_out(turn, step)
    elif state.phase is StepPhase.WAITING:
        attempts.succeed(turn, step, Success())
    elif turn.state.is_paused or not turn.may_retry:
        return
    elif state.phase is StepPhase.DEFERRED:
        turn.record(facts.AttemptResumed(step=step.name, deadline=step.timeout and turn.now + step.timeout))
    else:
        attempts.start_attempt(turn, step)
    flow.follow(turn, step)


def _check_lateness(turn: Turn, step: PlannedStep) -> None:
    state, deadline = turn.state.step(step.name), step.spec.deadline
    changes_at = state.lateness_changes_at
    if deadline is None or state.due_at is None or changes_at is None or turn.now < changes_at:
        return
    ends_at = min((time for time in (state.wake_at, state.deadline) if time is not None), default=None)
    if state.phase not in PAUSED_PHASES and ends_at is not None and ends_at <= min(turn.now, state.due_at):
        return  # It ended before it was due, and that is only being noticed now.
    if turn.now < state.due_at:
        lateness = Lateness.DUE_SOON
    elif deadline.escalate and not turn.state.halt:
        lateness = Lateness.ESCALATED
        turn.ready.append(deadline.escalate)
    else:
        lateness = Lateness.OVERDUE
    turn.record(facts.DeadlineChanged(step=step.name, state=lateness))
