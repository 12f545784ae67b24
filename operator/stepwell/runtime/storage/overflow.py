"""What a run gives up when its state is too big for the status and blobs are refused, as by a quota."""

import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeAlias

from stepwell.api import limits
from stepwell.api.durations import parse_duration
from stepwell.api.names import Ref
from stepwell.engine.rules.decision import NOT_STORED, Decision, Shortage
from stepwell.engine.state.facts import LogsFilled
from stepwell.engine.state.run import RunState
from stepwell.runtime.storage.ledger import Ledger, NoRoomError
from stepwell.runtime.store import Store

DecideAgain: TypeAlias = Callable[[Shortage], Awaitable[Decision]]

_ROOM_WAIT = parse_duration("5m")
_LARGEST_VALUES = (128 * limits.KIB, 4 * limits.KIB, 256)


def may_wait_for_room(stored: RunState, decision: Decision, since: int) -> bool:
    if stored.halt and stored.halt.reason == NOT_STORED:
        return False
    deadline = decision.state.deadline
    return decision.now < since + _ROOM_WAIT and (deadline is None or decision.now < deadline)


async def without_room(
    store: Store, run: Ref, stored: Ledger, decision: Decision, mirrored: int, error: NoRoomError, again: DecideAgain
) -> tuple[Decision, Ledger]:
    """Store the decision with less beside it, or else decide again without ever smaller values.

    If none of that fits, this raises `error`. The run then stalls, and can still clean up once there is room.
    """
    is_ending = stored.state.halt is not None or stored.state.is_cleaning_up
    if ledger := await _fitted(store, run, stored, decision, mirrored, is_ending):
        return decision, ledger
    for value_bytes in _LARGEST_VALUES:
        decision = await again(Shortage(str(error), value_bytes))
        if decision.facts and (ledger := await _fitted(store, run, stored, decision, mirrored, is_ending=True)):
            return decision, ledger
    raise error


async def _fitted(
    store: Store, run: Ref, stored: Ledger, decision: Decision, mirrored: int, is_ending: bool
) -> Ledger | None:
    """First drop the mirror's backlog, which a snapshot will replace. Then drop the logs."""
    stored, state = replace(stored, refusals={**stored.refusals, **decision.refused}), decision.state
    for confirmed in sorted({min(mirrored, state.seq), state.seq}):
        with contextlib.suppress(NoRoomError):
            return await stored.extended(store, run, state, decision.facts, confirmed, is_ending)
    if state.logs:
        with contextlib.suppress(NoRoomError):
            (bare := state.fork()).drop_step_logs(bare.seq)
            bare.logs_filled = bare.logs_filled or LogsFilled(seq=bare.seq, at=bare.at)
            return await stored.extended(store, run, bare, decision.facts, bare.seq, is_ending)
    return None
