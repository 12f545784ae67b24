"""Takes signals into a run, and hands each to the step that waits for it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

from stepwell.api import limits
from stepwell.api.actors import SENT_BY, actor
from stepwell.api.durations import parse_time
from stepwell.api.signal import SignalSpec
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine import approvals, attempts, facts, flow
from stepwell.engine.decision import Turn
from stepwell.engine.plan import OK
from stepwell.engine.reports import Success


@dataclass(frozen=True)
class Mail:
    signals: Sequence[Object]
    """The next WorkflowSignals for the run, in order of creation."""
    unsettled: Set[str]
    """The UIDs of all its signals whose status is still Pending."""


def receive(turn: Turn, mail: Mail) -> None:
    if settled := [uid for uid in turn.state.receipts if uid not in mail.unsettled]:
        turn.record(facts.ReceiptsDropped(signals=tuple(settled)))
    for signal in mail.signals:
        if signal["metadata"]["uid"] not in turn.state.receipts:
            _take(turn, signal)
    deliver(turn)


def _take(turn: Turn, signal: Object) -> None:
    spec, sent_at = SignalSpec.model_construct(**signal["spec"]), parse_time(signal["metadata"]["creationTimestamp"])
    sender = as_message(spec.actor) if spec.actor else actor(signal, SENT_BY)
    identity: Object = {"signal": signal["metadata"]["uid"], "name": spec.name, "by": sender}
    gate = turn.plan.steps.get(spec.name)
    try:
        size = check_value(spec.payload, limits.SIGNAL_PAYLOAD_BYTES)
    except BadValueError as error:
        refusal: tuple[str, str] | None = "InvalidPayload", error.describe("payload")
    else:
        if gate and gate.spec.approval:
            if not (refusal := approvals.refusal(turn, gate, spec, sent_at)):
                approvals.vote(turn, gate, spec, identity)
        elif not (refusal := _refusal(turn, spec, size)):
            event = spec.event or OK
            turn.record(facts.SignalReceived(**identity, payload=spec.payload, event=event, sent_at=sent_at, size=size))
    if refusal:
        turn.record(
            facts.SignalRejected(
                **identity, error=facts.Failure(reason=refusal[0], message=as_message(refusal[1], 500))
            )
        )


def _refusal(turn: Turn, spec: SignalSpec, size: int) -> tuple[str, str] | None:
    if spec.event not in (None, OK):
        steps = turn.plan.steps.values()
        # An action may wait for a signal of any name.
        listeners = [step for step in steps if step.awaits == spec.name] or [step for step in steps if step.spec.action]
        if spec.event not in (declared := sorted({event for step in listeners for event in step.spec.events})):
            remedy = (
                f"use one of: {', '.join(declared)}" if declared else "leave `event` out, and check the signal's name"
            )
            return (
                "UndeclaredEvent",
                f"no step that waits for {spec.name!r} declares the event {spec.event!r}; {remedy}",
            )
    if len(turn.state.inbox) >= limits.QUEUED_SIGNALS or turn.state.size + size > limits.RUN_STATE_BYTES:
        limit = (
            f"{limits.QUEUED_SIGNALS:,} unconsumed signals, or {limits.describe_size(limits.RUN_STATE_BYTES)} of state"
        )
        return "InboxFull", f"the run is at its limit of {limit}; send it again later"
    return None


def deliver(turn: Turn) -> None:
    """The oldest signal of a name goes to the step that has waited longest."""
    state = turn.state
    for name in state.open if state.inbox else ():
        waiting = state.step(name)
        if waiting.awaits is None or waiting.gate_opened_at is not None:
            continue
        signal = next((state.signals[seq] for seq in state.inbox if state.signals[seq].name == waiting.awaits), None)
        if signal and state.is_in_time(name, signal.sent_at):
            step = turn.plan.steps[name]
            turn.record(facts.SignalConsumed(step=name, received=signal.seq))
            attempts.succeed(turn, step, Success(signal.payload, signal.event))
            flow.follow(turn, step)
