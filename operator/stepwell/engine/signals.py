"""Takes signals into a run, and hands each to the step that waits for it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

from stepwell.api import limits
from stepwell.api.actors import SENT_BY, actor
from stepwell.api.durations import parse_time
from stepwell.api.signal import SignalSpec
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine import approvals, attempts, facts, flow
from stepwell.engine.deadlines import note_lateness
from stepwell.engine.decision import Turn
from stepwell.engine.plan import OK, PlannedStep, item_of, split_item
from stepwell.engine.reports import Success
from stepwell.engine.state import RunState

RECEIPTS_AT_ONCE = 100


@dataclass(frozen=True)
class Mail:
    signals: Sequence[Object]
    """The run's WorkflowSignals that have no verdict yet, in order of creation."""
    unsettled: Set[str]
    """The UIDs of all its signals whose status is still Pending."""


NO_MAIL = Mail((), frozenset())


def awaited(state: RunState) -> set[str]:
    return {name for step in state.open if (name := state.step(step).awaits)}


def receive(turn: Turn, mail: Mail) -> None:
    state = turn.state
    if settled := [uid for uid in state.receipts if uid not in mail.unsettled]:
        turn.record(facts.ReceiptsDropped(signals=tuple(settled)))
    deliver(turn)
    wanted = awaited(state)
    for signal in mail.signals:
        # A flood is taken in by parts, to keep the status small. It must not hold back what a step waits for.
        has_room = len(state.receipts) < RECEIPTS_AT_ONCE or signal["spec"]["name"] in wanted
        if has_room and signal["metadata"]["uid"] not in state.receipts:
            _take(turn, signal)
            if signal["spec"]["name"] in wanted:
                deliver(turn)
                wanted = awaited(state)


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
            refusal = _put_to_gate(turn, gate, spec, sent_at, identity)
        elif not (refusal := _refusal(turn, spec, sent_at, size)):
            event = spec.event or OK
            turn.record(
                facts.SignalReceived(
                    **identity, payload=spec.payload, event=event, index=spec.index, sent_at=sent_at, size=size
                )
            )
    if refusal:
        turn.record(
            facts.SignalRejected(
                **identity, error=facts.Failure(reason=refusal[0], message=as_message(refusal[1], 500))
            )
        )


def _put_to_gate(
    turn: Turn, gate: PlannedStep, spec: SignalSpec, sent_at: int, identity: Object
) -> tuple[str, str] | None:
    if (gate.for_each is None) != (spec.index is None):
        remedy = "has no items; leave `index` out" if gate.for_each is None else "has a gate for each item; set `index`"
        return "InvalidIndex", f"step {gate.name!r} {remedy}"
    gate = gate if spec.index is None else turn.step(item_of(gate.name, spec.index))
    if not (refusal := approvals.refusal(turn, gate, spec, sent_at)):
        note_lateness(turn, gate, sent_at)
        approvals.vote(turn, gate, spec, identity)
    return refusal


def _may_have_item(turn: Turn, signal: str, index: int) -> bool:
    fans = turn.state.fans
    return any(
        step.name not in fans
        or (index < fans[step.name].total and not turn.state.step(item_of(step.name, index)).has_ended)
        for step in turn.plan.steps.values()
        if step.for_each is not None and (step.awaits == signal or step.spec.action)
    )


def _refusal(turn: Turn, spec: SignalSpec, sent_at: int, size: int) -> tuple[str, str] | None:
    state, taker = turn.state, _taker(turn.state, spec.name, spec.index, sent_at)
    if spec.index is not None and taker is None and not _may_have_item(turn, spec.name, spec.index):
        return "InvalidIndex", f"no item {spec.index} of a `forEach` is left to take {spec.name!r}; check `index`"
    if spec.event not in (None, OK) and spec.event not in (declared := _declared_events(turn, spec.name, taker)):
        remedy = f"use one of: {', '.join(declared)}" if declared else "leave `event` out, and check the signal's name"
        return "UndeclaredEvent", f"the step that would take {spec.name!r} has no event {spec.event!r}; {remedy}"
    if len(state.inbox) >= limits.QUEUED_SIGNALS and taker is None:
        limit = f"{limits.QUEUED_SIGNALS:,} unconsumed signals"
        return "InboxFull", f"the run is at its limit of {limit}; send it again once a step waits for it"
    if state.size + size > limits.RUN_STATE_BYTES:
        limit = limits.describe_size(limits.RUN_STATE_BYTES)
        return "InboxFull", f"the run is at its limit of {limit} of state; send a smaller payload"
    return None


def _declared_events(turn: Turn, signal: str, taker: str | None) -> list[str]:
    steps = [step for step in turn.plan.steps.values() if taker is None or split_item(taker)[0] == step.name]
    # An action may wait for a signal of any name.
    listeners = [step for step in steps if step.awaits == signal] or [step for step in steps if step.spec.action]
    to_come = [step for step in listeners if not turn.state.step(step.name).has_ended]
    return sorted({event for step in to_come or listeners for event in step.spec.events})


def _taker(state: RunState, signal: str, index: int | None, sent_at: int) -> str | None:
    """Of the steps that wait for it, the one that began first."""
    waiting = (
        name for name in state.open if state.step(name).awaits == signal and index in (None, split_item(name)[1])
    )
    return next((name for name in waiting if state.is_in_time(name, sent_at)), None)


def deliver(turn: Turn) -> None:
    """Hand out the inbox, oldest first."""
    state = turn.state
    wanted = awaited(state) if state.inbox else ()
    for signal in [state.signals[seq] for seq in state.inbox if state.signals[seq].name in wanted]:
        name = _taker(state, signal.name, signal.index, signal.sent_at)
        # An early signal may be meant for a later step, which declares its event.
        if name and signal.event in (OK, *(step := turn.step(name)).spec.events):
            note_lateness(turn, step, signal.sent_at)
            turn.record(facts.SignalConsumed(step=name, received=signal.seq))
            attempts.succeed(turn, step, Success(signal.payload, signal.event))
            flow.follow(turn, step)
