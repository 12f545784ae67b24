"""Tracks how late a step is. A deadline never stops the step: it shows in the status, and may start another step."""

from stepwell.api.run import Lateness
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts


def note_lateness(txn: Txn, step: PlannedStep, as_of: int) -> None:
    """`as_of` is the latest time at which the step is known to have been open, so downtime cannot change the result."""
    state, deadline = txn.state.step(step.name), step.spec.deadline
    changes_at = state.lateness_changes_at
    if deadline is None or state.has_ended or state.due_at is None or changes_at is None or as_of < changes_at:
        return
    if as_of < state.due_at:
        lateness = Lateness.DUE_SOON
    elif deadline.escalate and not txn.state.halt:
        lateness = Lateness.ESCALATED
        txn.ready.append(deadline.escalate)
    else:
        lateness = Lateness.OVERDUE
    txn.record(facts.DeadlineChanged(step=step.name, state=lateness))
