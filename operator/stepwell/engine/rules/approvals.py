"""Checks the votes on an approval step (a gate), and ends the step on a rejection or a quorum."""

from stepwell.api.actors import UNKNOWN
from stepwell.api.durations import format_time
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Json, Object, as_message, to_text
from stepwell.engine.plan.plan import REJECTED, PlannedStep
from stepwell.engine.rules import attempts, flow
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Success

APPROVED = "approved"
_TIMESTAMP_STEP = 1000


def refusal(txn: Txn, gate: PlannedStep, signal: SignalSpec, sent_at: int) -> tuple[str, str] | None:
    assert gate.spec.approval is not None
    state, approvers = txn.state.step(gate.name), gate.spec.approval.approvers
    if signal.event not in (APPROVED, REJECTED):
        return "UndeclaredEvent", f"step {gate.name!r} is an approval; set `event` to {APPROVED} or {REJECTED}"
    # Kubernetes rounds the time of sending down to a second.
    is_too_early = state.gate_opened_at is None or sent_at + _TIMESTAMP_STEP <= state.gate_opened_at
    if is_too_early or not txn.state.is_in_time(gate.name, sent_at):
        return "GateNotOpen", f"step {gate.name!r} was not waiting for a decision; send one only while it is Waiting"
    if signal.actor is None:
        return "NotAnApprover", "an approval needs `actor`; set it to the user name that `kubectl auth whoami` shows"
    is_listed = signal.actor in approvers.users or not set(signal.groups).isdisjoint(approvers.groups)
    if (approvers.users or approvers.groups) and not is_listed:
        remedy = "a member of an approving group must name it in `groups`" if approvers.groups else "ask one of them"
        return "NotAnApprover", f"{signal.actor} is not among the approvers of step {gate.name!r}; {remedy}"
    if not gate.spec.approval.self_approval and (cause := _own_run(txn, signal)):
        return "SelfApproval", f"step {gate.name!r} has `selfApproval: false`, and {cause}"
    if signal.event == APPROVED and any(earlier.actor == signal.actor for earlier in state.votes):
        return "AlreadyApproved", f"{signal.actor} has approved already; the quorum needs someone else"
    return None


def _own_run(txn: Txn, signal: SignalSpec) -> str | None:
    """Whoever started a parent, or the run that this one replays, chose what it does, and so counts too."""
    start = txn.state.started
    if signal.actor in start.starters:
        run = "this run" if signal.actor == start.by else "a run that this one comes from"
        return f"{signal.actor} started {run}; ask someone else"
    # A child is created by the operator, so only its parents' starters matter.
    people = start.earlier_starters if start.parent and start.earlier_starters else start.starters
    if signal.event == APPROVED and UNKNOWN in people:
        return "who started the run is unknown, since the operator was down then; reject it, and start a new run"
    return None


def vote(txn: Txn, gate: PlannedStep, signal: SignalSpec, identity: Object) -> None:
    assert gate.spec.approval is not None
    comment = _comment(signal.payload)
    txn.record(
        (facts.Approved if signal.event == APPROVED else facts.Rejected)(step=gate.name, note=comment, **identity)
    )
    votes = txn.state.step(gate.name).votes
    by = [{"actor": each.actor, "at": format_time(each.at), "comment": each.comment} for each in votes]
    if signal.event == REJECTED:
        message = f"{signal.actor} rejected it" + (f": {comment}" if comment else "")
        attempts.reject(txn, gate, message, {"decision": REJECTED, "by": by[-1:]})
    elif len(votes) >= gate.spec.approval.quorum:
        attempts.succeed(txn, gate, Success({"decision": APPROVED, "by": by}))
    flow.follow(txn, gate)


def _comment(payload: Json) -> str | None:
    comment = payload.get("comment", payload) if isinstance(payload, dict) else payload
    return None if comment in (None, {}) else as_message(to_text(comment))
