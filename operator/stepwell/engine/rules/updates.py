"""Checks updates, which are signals that a program may refuse or answer, and derives the status of any signal."""

from stepwell.api import limits
from stepwell.api.signal import DELIVERED, REJECTED, SignalSpec
from stepwell.api.values import BadValueError, Object, as_message, check_value, without_whole_decimals
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts
from stepwell.engine.state.facts import Failure
from stepwell.engine.state.run import RunState


class UpdatePostponedError(Exception):
    """The update cannot be validated yet. It stays Pending, and is offered again."""


def refusal(txn: Txn, spec: SignalSpec, sent_at: int) -> Failure | None:
    """None if a `receive` waits for the update, and its validator lets it in."""
    state, decider = txn.state, txn.context.decider
    try:
        size = check_value(spec.payload, limits.SIGNAL_PAYLOAD_BYTES)
    except BadValueError as error:
        return failure("InvalidPayload", error.describe("payload"))
    if spec.event is not None or spec.index is not None:
        return failure("InvalidUpdate", "an update has no `event` or `index`; put what it needs in `payload`")
    if txn.plan.spec.program is None:
        return failure("UnexpectedUpdate", "only a program takes updates; leave `update` out to send a signal")
    if state.halt or state.returned:
        return failure("UnexpectedUpdate", "the program has ended, and the run is cleaning up")
    if decider is None or state.is_paused:
        raise UpdatePostponedError
    if overflow := payload_overflow(state, size):
        return failure(*overflow)
    return decider.validate_update(txn, spec.name, spec.payload, sent_at)


def payload_overflow(state: RunState, size: int) -> tuple[str, str] | None:
    if state.size + size <= limits.RUN_STATE_BYTES:
        return None
    limit = limits.describe_size(limits.RUN_STATE_BYTES)
    return "InboxFull", f"the run is at its limit of {limit} of state; send a smaller payload"


def failure(reason: str, message: str) -> Failure:
    return Failure(reason=reason, message=as_message(message, 500))


def rejection(cause: Failure) -> Object:
    return {"phase": REJECTED, "reason": cause.reason, "message": cause.message}


def signal_status(state: RunState, signal: str) -> Object | None:
    """The status of the WorkflowSignal with this UID; None if the run has not seen it, or has yet to answer it."""
    if signal not in state.receipts:
        return None
    if cause := state.receipts[signal]:
        return rejection(cause)
    if signal not in state.updates:
        return {"phase": DELIVERED}
    if (seq := state.updates[signal]) is not None:
        return _answered(state.answers[seq])
    if state.halt or state.end:
        return {"phase": DELIVERED, "reason": "Unanswered", "message": "the run stopped before its handler had ended"}
    return None


def _answered(answer: facts.UpdateAnswered) -> Object:
    if answer.error:
        return {"phase": DELIVERED, "reason": answer.error.reason, "message": answer.error.message}
    return {"phase": DELIVERED} | ({} if answer.reply is None else {"reply": without_whole_decimals(answer.reply)})
