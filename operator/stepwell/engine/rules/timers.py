"""What the passing of time does to open steps."""

from stepwell.api.run import StepPhase
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules import attempts, flow, for_each
from stepwell.engine.rules.deadlines import note_lateness
from stepwell.engine.rules.decision import Turn
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Success
from stepwell.engine.state.step import PAUSED_PHASES


def check_timers(turn: Turn) -> None:
    # Retries go last, so that none starts if a timeout is about to fail the run.
    for name in sorted(turn.state.open, key=lambda name: turn.state.step(name).phase in PAUSED_PHASES):
        if not _is_anything_due(turn, name):
            continue
        step = turn.step(name)
        _check_attempt(turn, step)
        note_lateness(turn, step, turn.now)


def _is_anything_due(turn: Turn, name: str) -> bool:
    state = turn.state.step(name)
    return any(
        time is not None and time <= turn.now for time in (state.wake_at, state.deadline, state.lateness_changes_at)
    )


def _check_attempt(turn: Turn, step: PlannedStep) -> None:
    state = turn.state.step(step.name)
    due = min((time for time in (state.wake_at, state.deadline) if time is not None), default=None)
    if due is None or turn.now < due:
        return
    note_lateness(turn, step, due - 1)
    if due != state.wake_at:
        attempts.time_out(turn, step)
    elif turn.state.is_paused and state.waits_out_suspension:
        return
    elif state.phase is StepPhase.WAITING:
        attempts.succeed(turn, step, Success())
    elif not turn.may_retry or for_each.is_given_up(turn, step.name):
        return
    elif state.phase is StepPhase.DEFERRED and state.attempts:
        turn.record(facts.AttemptResumed(step=step.name, deadline=step.timeout and turn.now + step.timeout))
    else:
        attempts.start_attempt(turn, step)
    flow.follow(turn, step)
