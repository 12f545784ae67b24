"""Fires the timers of open steps: sleeps, retries, deferrals, timeouts and deadlines."""

from stepwell.api.run import StepPhase
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules import attempts, flow, for_each
from stepwell.engine.rules.deadlines import note_lateness
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.retries import is_out_of_time, out_of_time
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Fault, Success
from stepwell.engine.state.step import BACKOFF_PHASES


def check_timers(txn: Txn) -> None:
    # Retries go last, so that none starts if a timeout is about to fail the run.
    for name in sorted(txn.state.open, key=lambda name: txn.state.step(name).phase in BACKOFF_PHASES):
        if not _is_anything_due(txn, name):
            continue
        step = txn.step(name)
        _check_attempt(txn, step)
        note_lateness(txn, step, txn.now)


def _is_anything_due(txn: Txn, name: str) -> bool:
    state = txn.state.step(name)
    return any(
        time is not None and time <= txn.now for time in (state.wake_at, state.deadline, state.lateness_changes_at)
    )


def _check_attempt(txn: Txn, step: PlannedStep) -> None:
    state = txn.state.step(step.name)
    due = min((time for time in (state.wake_at, state.deadline) if time is not None), default=None)
    if due is None or txn.now < due:
        return
    note_lateness(txn, step, due - 1)
    if due != state.wake_at:
        attempts.time_out(txn, step)
    elif txn.state.is_paused and state.pauses_with_run:
        return
    elif state.phase is StepPhase.WAITING:
        attempts.succeed(txn, step, Success())
    elif not txn.may_retry or for_each.is_in_failing_step(txn, step.name):
        return
    elif is_out_of_time(txn, step):
        _give_up(txn, step)
    elif state.phase is StepPhase.DEFERRED and state.attempts:
        txn.record(facts.AttemptResumed(step=step.name, deadline=step.timeout and txn.now + step.timeout))
    else:
        attempts.start_attempt(txn, step)
    flow.follow(txn, step)


def _give_up(txn: Txn, step: PlannedStep) -> None:
    """For a deferral, and for a retry that a suspension or an outage held back for too long."""
    state = txn.state.step(step.name)
    last = f"; before that: {state.message}" if state.message else ""
    attempts.fail_step(txn, step, Fault("Timeout", out_of_time(step) + last))
