"""Offers Pending signals to their runs, oldest first, and rejects those whose run is missing or over.

A run's reconciler asks for `pending` signals before each decision, and calls `acknowledge` once that is stored.
"""

import asyncio
from collections.abc import Callable

from stepwell.api.durations import format_duration
from stepwell.api.names import RUN, SIGNAL, Ref
from stepwell.api.values import Object
from stepwell.engine.rules.signals import SignalBatch
from stepwell.engine.rules.updates import rejection, signal_status
from stepwell.engine.state.facts import Failure
from stepwell.runtime.concurrency.semaphores import KeyAddress, Semaphores
from stepwell.runtime.lister import Lister
from stepwell.runtime.services import Services
from stepwell.runtime.signals.addresses import Address, AnyAddress, address_of, bound_run
from stepwell.runtime.signals.key_binder import KeyBinder
from stepwell.runtime.signals.pending import PendingSignals, is_pending, oldest_first
from stepwell.runtime.signals.status_writer import RUN_WAIT, StatusWriter
from stepwell.runtime.signals.takeover_check import CLOCK_SKEW, TakeoverCheck
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.tasks import with_retries
from stepwell.runtime.work_queue import WorkQueue, logging_retries

_OTHER_SHARDS_SECONDS = 1
"""Most signals for unknown runs are another shard's, and are settled by then, which saves a read."""


class SignalRouter:
    def __init__(self, services: Services, semaphores: Semaphores, wake_run: Callable[[Address], bool]) -> None:
        """`wake_run` says whether that run has a reconciler here."""
        self._services, self._wake_run = services, wake_run
        self._pending = PendingSignals(self._on_removed)
        self._writer = StatusWriter(services, self._pending, self._on_rebound)
        self._binder = KeyBinder(services, semaphores, self._pending, self._writer, self.observe, wake_run)
        self._undeliverable: WorkQueue[Address] = WorkQueue(
            services.tasks, self._look_for_run, logging_retries(lambda run: f"deliver the signals of run {run[1]}")
        )
        self._lister = Lister(services.store, SIGNAL, is_pending)
        self._listing, self._listed_at = asyncio.Lock(), 0
        self._is_open = True

    def pending(self, run: Ref, ledger: Ledger, check: TakeoverCheck | None) -> SignalBatch | None:
        """None while the run's signals are not all known. The run is woken when they are."""
        address = run.namespace, run.name
        if check and check.unverified(ledger):
            self._wake_run(address)
            return None
        if self._binder.may_bind_more(run) or not self._is_open or address in self._pending.incomplete:
            return None
        undecided = self._pending.undecided_at(address)
        offered = (each for each in undecided if each["metadata"]["uid"] not in ledger.refusals and _is_for(each, run))
        return SignalBatch(oldest_first(offered), set(self._pending.at(address)))

    def acknowledge(self, run: Ref, ledger: Ledger) -> None:
        """Write the status of each signal that the stored `ledger` has taken or refused."""
        for signal in self._pending.undecided_at((run.namespace, run.name)):
            if status := _status_in(ledger, signal):
                self._writer.write(signal, run, status)
            elif not _is_for(signal, run):
                self._writer.reject_as_not_found(signal, _holder_deleted(run.name))

    def new_takeover_check(self, run: Ref) -> TakeoverCheck:
        return TakeoverCheck(self._pending, run, self._services.clock())

    async def complete(self, check: TakeoverCheck, ledger: Ledger) -> None:
        """Bring this operator's view of a run's signals up to that of the operator which wrote `ledger`."""
        # A receipt is dropped once its signal is not Pending here, so that signal must not be one that is yet to show.
        may_be_newer = ledger.refusals or ledger.state.at + CLOCK_SKEW >= self._listed_at
        if may_be_newer and not check.has_checked_receipts and self._is_open and check.has_unseen_signals(ledger):
            async with self._listing:
                if self._listed_at <= check.since:
                    await self._list()
        check.has_checked_receipts = True
        await check.verify(self._services.store, ledger)

    async def load(self) -> None:
        """Call it before any run is reconciled: a signal that came in time must be seen before a timeout is."""
        async with self._listing:
            await self._list()
        while self._pending.incomplete:
            self.route(self._pending.incomplete.pop())

    def observe(self, signal: Object, *, deleted: bool = False, listed: bool = False) -> None:
        uid, address, is_settled = signal["metadata"]["uid"], address_of(signal), deleted or not is_pending(signal)
        if not self._is_open or not self._binder.observe(signal, is_settled):
            return
        if is_settled:
            self._lister.note_removed(uid)
            self._pending.decided.discard(uid)
            self._pending.remove(address, uid)
            self._writer.observe_settled(signal, deleted)
        elif not self._pending.add(signal):
            return
        elif listed:
            # A watch that lists again gives signals by name, one at a time. They must be offered all together.
            if not self._pending.incomplete:
                self._services.tasks.spawn(with_retries("list signals", self.load))
            self._pending.incomplete.add(address)
        else:
            self.route(address)

    def route(self, address: AnyAddress) -> None:
        if isinstance(address, KeyAddress):
            self._binder.enqueue(address)
        elif not self._wake_run(address) and self._pending.at(address):
            self._undeliverable.add_after(address, 0 if self._services.shard.is_alone else _OTHER_SHARDS_SECONDS)

    def close(self) -> None:
        self._is_open = False
        self._pending.clear()
        for part in (self._undeliverable, self._binder, self._writer):
            part.close()

    async def _list(self) -> None:
        began_at = self._services.clock()
        for signal in await self._lister.list():
            self.observe(signal)
        self._listed_at = began_at

    def _on_removed(self, address: AnyAddress) -> None:
        if isinstance(address, KeyAddress):
            if not self._pending.at(address):
                self._binder.wake_waiting_runs()
        # Its receipt can go now, which makes room for a signal that was held back.
        elif not self._pending.decided.issuperset(self._pending.at(address)):
            self._wake_run(address)

    def _on_rebound(self, signal: Object) -> None:
        self.observe(signal)
        self.route(address_of(signal))

    async def _look_for_run(self, address: Address) -> None:
        """For signals whose run has no reconciler here."""
        store, name, seconds = self._services.store, address[1], None
        signals = list(self._pending.at(address).values())
        run = await store.get(RUN, *address) if signals else None
        if run is None or "deletionTimestamp" in run["metadata"]:
            for signal in filter(bound_run, signals):
                self._writer.reject_as_not_found(signal, _holder_deleted(name))
            message = f"run {name!r} did not appear within {format_duration(RUN_WAIT)}; check spec.run"
            seconds = self._writer.reject_overdue(signals, message)
        elif is_finished(run) and self._services.shard.owns(run):
            message = f"run {name!r} has already ended, as {run['status']['phase']}"
            too_late, ledger = rejection(Failure(reason="RunFinished", message=message)), await Ledger.load(store, run)
            for signal in signals:
                self._writer.write(signal, Ref.of(run), _status_in(ledger, signal) or too_late)
        else:
            seconds = RUN_WAIT / 1000  # A run that is deleted before a watch has shown it is never heard of.
        if seconds and not self._undeliverable.has_timer(address):
            self._undeliverable.add_after(address, seconds)


def _is_for(signal: Object, run: Ref) -> bool:
    return bound_run(signal) in (None, run)


def _holder_deleted(name: str) -> str:
    return f"run {name!r}, which held the key, was deleted; send another signal"


def _status_in(ledger: Ledger, signal: Object) -> Object | None:
    uid = signal["metadata"]["uid"]
    return rejection(ledger.refusals[uid]) if uid in ledger.refusals else signal_status(ledger.state, uid)
