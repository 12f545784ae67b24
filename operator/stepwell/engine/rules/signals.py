"""Where signals are consumed: `receive` stores them in the run's inbox, and `deliver` gives each to a waiting step."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

from stepwell.api import limits
from stepwell.api.actors import SENT_BY, actor
from stepwell.api.names import created_at
from stepwell.api.signal import SignalSpec
from stepwell.api.steps import StepKind
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine.plan.plan import OK, PlannedStep, Role
from stepwell.engine.plan.step_path import item_of, parse_step
from stepwell.engine.rules import approvals, attempts, flow, updates
from stepwell.engine.rules.deadlines import note_lateness
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Success
from stepwell.engine.state.run import RunState

RECEIPTS_AT_ONCE = 100
_BLANK = SignalSpec(name="blank")
"""The API server has checked each signal, and a copy is much cheaper than `model_construct`."""


@dataclass(frozen=True)
class SignalBatch:
    signals: Sequence[Object]
    """The run's WorkflowSignals that it has yet to accept or reject, oldest first."""
    unsettled: Set[str]
    """The UIDs of all its signals whose status is still Pending."""


NO_SIGNALS = SignalBatch((), frozenset())


def awaited(state: RunState) -> set[str]:
    return {name for step in state.open for name in state.step(step).listens_for}


def is_listening(state: RunState) -> bool:
    return any(state.step(step).awaits for step in state.open)


def receive(txn: Txn, pending: SignalBatch) -> bool:
    """Accept or reject the pending signals. Returns False if an update has to wait for the program."""
    state = txn.state
    if settled := [uid for uid in state.receipts if uid not in pending.unsettled]:
        txn.record(facts.ReceiptsDropped(signals=tuple(settled)))
    deliver(txn)
    is_in_order = None
    while is_in_order is None:
        is_in_order = _offer(txn, pending.signals)
    return is_in_order


def _offer(txn: Txn, signals: Sequence[Object]) -> bool | None:
    """One pass of `receive`. Returns None if the program moved on, so that skipped signals need another pass."""
    state = txn.state
    wanted, is_in_order, passed_over = awaited(state), True, set()
    for signal in signals:
        uid, name = signal["metadata"]["uid"], signal["spec"]["name"]
        if uid in state.receipts or uid in txn.refused:
            continue
        # Only so many are accepted at once, to keep the status small. One that a step waits for is always accepted.
        has_room = is_in_order and len(state.receipts) + len(txn.refused) < RECEIPTS_AT_ONCE
        if signal["spec"].get("update"):
            if not is_in_order:
                continue
            if not ((has_room or _receive_times_out_now(txn)) and _receive_update(txn, signal)):
                # Later messages for the `receive` wait behind this update. A running handler may still take signals.
                wanted, is_in_order = _awaited_outside_receive(state), False
                continue
        elif has_room or name in wanted:
            _receive_signal(txn, signal)
            if name not in wanted:
                continue
        else:
            passed_over.add(name)
            continue
        deliver(txn)
        wanted = awaited(state)
        if txn.context.decider and (not is_in_order or passed_over & wanted):
            return None
    return is_in_order


def _awaited_outside_receive(state: RunState) -> set[str]:
    steps = map(state.step, state.open)
    return {step.awaits for step in steps if step.awaits and not (step.call and step.call.signals is not None)}


def _receive_times_out_now(txn: Txn) -> bool:
    """This decision will time the `receive` out, so an update that came in time cannot wait for room."""
    calls = (txn.state.step(name).call for name in txn.state.open)
    return any(call and call.until is not None and call.until <= txn.now for call in calls)


def _parse(signal: Object) -> tuple[SignalSpec, int, Object]:
    """Its spec, when it was sent, and the fields of every fact about it."""
    spec, sent_at = _BLANK.model_copy(update=signal["spec"]), created_at(signal)
    sender = as_message(spec.actor) if spec.actor else actor(signal, SENT_BY)
    return spec, sent_at, {"signal": signal["metadata"]["uid"], "name": spec.name, "by": sender}


def _receive_update(txn: Txn, signal: Object) -> bool:
    """An update never queues in the run: its validator must see the very state that its handler will."""
    spec, sent_at, identity = _parse(signal)
    try:
        refusal = updates.refusal(txn, spec, sent_at)
    except updates.UpdatePostponedError:
        return False
    if refusal:
        txn.refused[identity["signal"]] = refusal
        return True
    size = check_value(spec.payload, limits.SIGNAL_PAYLOAD_BYTES)
    txn.record(
        facts.SignalReceived(**identity, payload=spec.payload, event=OK, sent_at=sent_at, size=size, update=True)
    )
    receiver = next(name for name in txn.state.open if (call := txn.state.step(name).call) and call.updates)
    _consume(txn, txn.step(receiver), txn.state.signals[txn.state.seq])
    return True


def _receive_signal(txn: Txn, signal: Object) -> None:
    spec, sent_at, identity = _parse(signal)
    gate = txn.plan.steps.get(spec.name)
    try:
        size = check_value(spec.payload, limits.SIGNAL_PAYLOAD_BYTES)
    except BadValueError as error:
        refusal: tuple[str, str] | None = "InvalidPayload", error.describe("payload")
    else:
        if gate and gate.spec.approval:
            refusal = _cast_vote(txn, gate, spec, sent_at, identity)
        elif not (refusal := _refusal(txn, spec, sent_at, size)):
            event = spec.event or OK
            txn.record(
                facts.SignalReceived(
                    **identity, payload=spec.payload, event=event, index=spec.index, sent_at=sent_at, size=size
                )
            )
    if refusal:
        txn.record(facts.SignalRejected(**identity, error=updates.failure(*refusal)))


def _cast_vote(txn: Txn, gate: PlannedStep, spec: SignalSpec, sent_at: int, identity: Object) -> tuple[str, str] | None:
    if (gate.for_each is None) != (spec.index is None):
        remedy = "has no items; leave `index` out" if gate.for_each is None else "has a gate for each item; set `index`"
        return "InvalidIndex", f"step {gate.name!r} {remedy}"
    gate = gate if spec.index is None else txn.step(item_of(gate.name, spec.index))
    if not (refusal := approvals.refusal(txn, gate, spec, sent_at)):
        note_lateness(txn, gate, sent_at)
        approvals.vote(txn, gate, spec, identity)
    return refusal


def _may_have_item(txn: Txn, signal: str, index: int) -> bool:
    fans = txn.state.fans
    return any(
        step.name not in fans
        or (index < fans[step.name].total and not txn.state.step(item_of(step.name, index)).has_ended)
        for step in txn.plan.steps.values()
        if step.for_each is not None and (step.awaits == signal or step.kind is StepKind.ACTION)
    )


def _refusal(txn: Txn, spec: SignalSpec, sent_at: int, size: int) -> tuple[str, str] | None:
    state, consumer = txn.state, _consumer(txn.state, spec.name, spec.index, sent_at)
    if spec.index is not None and consumer is None and not _may_have_item(txn, spec.name, spec.index):
        return "InvalidIndex", f"no item {spec.index} of a `forEach` is left to take {spec.name!r}; check `index`"
    if spec.event not in (None, OK) and spec.event not in (declared := _declared_events(txn, spec.name, consumer)):
        remedy = f"use one of: {', '.join(declared)}" if declared else "leave `event` out, and check the signal's name"
        return "UndeclaredEvent", f"the step that would take {spec.name!r} has no event {spec.event!r}; {remedy}"
    if len(state.inbox) >= limits.QUEUED_SIGNALS and consumer is None:
        limit = f"{limits.QUEUED_SIGNALS:,} unconsumed signals"
        return "InboxFull", f"the run is at its limit of {limit}; send it again once a step waits for it"
    return updates.payload_overflow(state, size)


def _declared_events(txn: Txn, signal: str, consumer: str | None) -> list[str]:
    steps = [step for step in txn.plan.steps.values() if consumer is None or parse_step(consumer).declared == step.name]
    steps += [txn.step(name) for name in txn.state.open if txn.state.step(name).call and consumer in (None, name)]
    # An action may wait for a signal of any name.
    listeners = [step for step in steps if step.awaits == signal] or [
        step for step in steps if step.kind is StepKind.ACTION
    ]
    to_come = [step for step in listeners if not txn.state.step(step.name).has_ended]
    return sorted({event for step in to_come or listeners for event in step.spec.events})


def _consumer(state: RunState, signal: str, index: int | None, sent_at: int) -> str | None:
    """The step that would consume the signal: of those that wait for it, the one that began first."""
    waiting = (
        name
        for name in state.open
        if signal in state.step(name).listens_for and index in (None, parse_step(name).item_index)
    )
    return next((name for name in waiting if state.is_in_time(name, sent_at)), None)


def deliver(txn: Txn) -> None:
    """Give the inbox's signals to waiting steps, oldest first. A program handles each before it gets the next."""
    seq = None
    while seq != txn.state.seq:
        if txn.context.decider:
            txn.context.decider.advance(txn)
        seq = txn.state.seq
        _consume_inbox(txn)
        if not txn.context.decider:
            return


def _consume_inbox(txn: Txn) -> None:
    state = txn.state
    wanted = awaited(state) if state.inbox else ()
    for signal in [state.signals[seq] for seq in state.inbox if state.signals[seq].name in wanted]:
        name = _consumer(state, signal.name, signal.index, signal.sent_at)
        # An early signal may be meant for a later step, which declares its event.
        if name and signal.event in (OK, *(step := txn.step(name)).spec.events):
            _consume(txn, step, signal)
            if step.role is Role.CALL:
                return


def _consume(txn: Txn, step: PlannedStep, signal: facts.SignalReceived) -> None:
    output, call = signal.payload, txn.state.step(step.name).call
    if call and call.signals is not None:
        output = {"name": signal.name, "payload": output, **({"update": signal.signal} if signal.update else {})}
    note_lateness(txn, step, signal.sent_at)
    txn.record(facts.SignalConsumed(step=step.name, received=signal.seq))
    attempts.succeed(txn, step, Success(output, signal.event))
    flow.follow(txn, step)
