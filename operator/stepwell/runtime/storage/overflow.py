"""What a run gives up when its state is too big for the status and blobs are refused, as by a quota."""

import contextlib
from dataclasses import replace
from functools import partial

from stepwell.api.durations import parse_duration
from stepwell.api.names import Ref
from stepwell.engine.decide import abort, refuse
from stepwell.engine.rules.decision import Context, Decision
from stepwell.engine.state.facts import LogsFilled
from stepwell.runtime.storage.ledger import Ledger, NoRoomError
from stepwell.runtime.store import Store

_ROOM_WAIT = parse_duration("5m")


def may_wait_for_room(decision: Decision, since: int) -> bool:
    deadline = decision.state.deadline
    return decision.now < since + _ROOM_WAIT and (deadline is None or decision.now < deadline)


async def without_room(
    store: Store,
    run: Ref,
    context: Context | None,
    stored: Ledger,
    decision: Decision,
    mirrored: int,
    error: NoRoomError,
) -> tuple[Decision, Ledger]:
    """First drop the mirror's backlog, which a snapshot will replace. Then drop the logs. Only then fail the run."""
    extend = partial(replace(stored, refusals={**stored.refusals, **decision.refused}).extended, store, run)
    with contextlib.suppress(NoRoomError):
        return decision, await extend(decision.state, decision.facts, decision.state.seq)
    if decision.state.logs:
        with contextlib.suppress(NoRoomError):
            (bare := decision.state.fork()).drop_step_logs(bare.seq)
            bare.logs_filled = bare.logs_filled or LogsFilled(seq=bare.seq, at=bare.at)
            return decision, await extend(bare, decision.facts, bare.seq)
    state, cause = stored.state, ("StateNotStored", str(error))
    if state.start and context:
        decision = abort(context, state, decision.now, *cause)
    else:
        decision = refuse(state, decision.now, *cause, context.plan if context else None)
    return decision, await stored.extended(store, run, decision.state, decision.facts, mirrored, is_final=True)
