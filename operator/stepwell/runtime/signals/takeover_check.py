"""Keeps a signal from being taken twice after a change of leader.

The run's state came from another operator, whose watch of signals may have been ahead of this one's.
"""

import asyncio
from itertools import islice

from stepwell.api.durations import parse_duration
from stepwell.api.names import SIGNAL, Ref, created_at
from stepwell.runtime.signals.pending import PendingSignals, is_pending
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.store import Store

CLOCK_SKEW = parse_duration("1m")
_READS_AT_ONCE = 16


class TakeoverCheck:
    __slots__ = ("_address", "_pending", "_verified", "has_checked_receipts", "since")

    def __init__(self, pending: PendingSignals, run: Ref, since: int) -> None:
        self._pending, self._address, self.since = pending, (run.namespace, run.name), since
        self.has_checked_receipts = False
        self._verified: frozenset[str] = frozenset()

    def has_unseen_signals(self, ledger: Ledger) -> bool:
        """Whether the run has a receipt for a signal that is not Pending here, perhaps since it has yet to show."""
        return bool({*ledger.state.receipts, *ledger.refusals} - self._pending.at(self._address).keys())

    def unverified(self, ledger: Ledger) -> list[Ref]:
        """Signals that are Pending here, but that the other operator may have settled, and dropped the receipt of."""
        known = (self._verified, self._pending.decided, ledger.state.receipts, ledger.refusals)
        new = (signal for uid, signal in self._pending.at(self._address).items() if not any(uid in k for k in known))
        old_enough = (Ref.of(signal) for signal in new if created_at(signal) <= self.since + CLOCK_SKEW)
        return list(islice(old_enough, _READS_AT_ONCE))

    async def verify(self, store: Store, ledger: Ledger) -> None:
        while refs := self.unverified(ledger):
            found = await asyncio.gather(*(store.get_same(SIGNAL, ref) for ref in refs))
            for ref, current in zip(refs, found, strict=True):
                if current and is_pending(current):
                    self._verified |= {ref.uid}
                else:
                    self._pending.remove(self._address, ref.uid)
