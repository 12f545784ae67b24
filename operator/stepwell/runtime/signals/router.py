"""Holds the signals that are still Pending, offers them to their runs in order, and writes what became of each."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice

from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.names import RUN, SIGNAL, Ref, revision
from stepwell.api.run import FINAL_PHASES
from stepwell.api.signal import PENDING
from stepwell.api.values import Object
from stepwell.engine.rules.signals import Mail
from stepwell.engine.rules.updates import rejection, verdict
from stepwell.engine.state.facts import Failure
from stepwell.runtime.concurrency.semaphores import KeyAddress, Semaphores
from stepwell.runtime.runs.starting import created_at
from stepwell.runtime.services import Services
from stepwell.runtime.signals.addresses import Address, address_of, binding, bound_run, key_address
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.store import ConflictError, NotFoundError
from stepwell.runtime.tasks import with_retries

RUN_WAIT = parse_duration("5m")
_OTHER_SHARDS_WAIT = parse_duration("1s")
"""Most signals for unknown runs are another shard's, and are settled by then, which saves a read."""
_CLOCK_SKEW = parse_duration("1m")
_READS_AT_ONCE = 16


@dataclass(slots=True)
class TakeoverCheck:
    """A run's state came from another operator, whose watch of signals may have been ahead of this one's."""

    since: int
    has_checked_receipts: bool = False
    still_pending: frozenset[str] = frozenset()


def _in_order(signals: Iterable[Object]) -> list[Object]:
    return sorted(signals, key=lambda signal: (created_at(signal), revision(signal)))


def _is_for(signal: Object, run: Ref) -> bool:
    return bound_run(signal) in (None, run)


def _not_found(message: str) -> Object:
    return rejection(Failure(reason="RunNotFound", message=message))


def _run_deleted(name: str) -> Object:
    return _not_found(f"run {name!r}, which held the key, was deleted; send another signal")


def _verdict(ledger: Ledger, uid: str) -> Object | None:
    return rejection(ledger.refusals[uid]) if uid in ledger.refusals else verdict(ledger.state, uid)


def _is_pending(signal: Object) -> bool:
    return bool((signal.get("status") or {}).get("phase", PENDING) == PENDING)


class SignalRouter:
    def __init__(self, services: Services, slots: Semaphores, wake_run: Callable[[Address], bool]) -> None:
        """`wake_run` says whether that run is being reconciled."""
        self._services, self._slots, self._wake_run = services, slots, wake_run
        self._pending: dict[Address | KeyAddress, dict[str, Object]] = {}
        self._keys: set[KeyAddress] = set()
        self._bound: set[str] = set()
        # The runs that wait until the signals which name a key have been bound.
        self._withheld: set[Address] = set()
        # From when its verdict is known until the watch shows it, so that a late event cannot bring a signal back.
        self._judged: set[str] = set()
        self._timers: dict[Address | KeyAddress | str, asyncio.TimerHandle] = {}
        # The runs that may have signals which only a list will show.
        self._incomplete: set[Address | KeyAddress] = set()
        self._settled_while_listing: set[str] | None = None
        self._listing, self._listed_at = asyncio.Lock(), 0
        self._is_open = True

    async def load(self) -> None:
        """Before any run is looked at: a signal that came in time must be seen before a timeout is."""
        async with self._listing:
            await self._list()
        while self._incomplete:
            self.route(self._incomplete.pop())

    async def _list(self) -> None:
        began_at = self._services.clock()
        settled = self._settled_while_listing = set()
        try:
            found = [signal async for signal in self._services.store.scan(SIGNAL) if _is_pending(signal)]
        finally:
            self._settled_while_listing = None
        for signal in found:
            if signal["metadata"]["uid"] not in settled:
                self.observe(signal)
        self._listed_at = began_at

    async def dispel(self, doubt: TakeoverCheck, run: Ref, ledger: Ledger) -> None:
        """Before each decision. Otherwise a signal that the other operator took in could be taken again."""
        address = run.namespace, run.name
        # A receipt is dropped once its signal is not Pending here, so that signal must not be one that is yet to show.
        may_be_newer = ledger.refusals or ledger.state.at + _CLOCK_SKEW >= self._listed_at
        unknown = {*ledger.state.receipts, *ledger.refusals} - self._pending.get(address, {}).keys()
        if unknown and may_be_newer and not doubt.has_checked_receipts and self._is_open:
            async with self._listing:
                if self._listed_at <= doubt.since:
                    await self._list()
        doubt.has_checked_receipts = True
        # And one that is Pending here may have been settled there, and have lost its receipt.
        while doubted := self._doubted(doubt, address, ledger):
            reads = (self._services.store.get(SIGNAL, ref.namespace, ref.name) for ref in doubted)
            for ref, current in zip(doubted, await asyncio.gather(*reads), strict=True):
                if current and Ref.of(current) == ref and _is_pending(current):
                    doubt.still_pending |= {ref.uid}
                else:
                    self._drop(address, ref.uid)

    def has_doubts(self, doubt: TakeoverCheck, run: Ref, ledger: Ledger) -> bool:
        """A signal has come since `dispel`, and the other operator may have taken it."""
        return bool(self._doubted(doubt, (run.namespace, run.name), ledger))

    def _doubted(self, doubt: TakeoverCheck, address: Address, ledger: Ledger) -> list[Ref]:
        known = (doubt.still_pending, self._judged, ledger.state.receipts, ledger.refusals)
        new = (signal for uid, signal in self._pending.get(address, {}).items() if not any(uid in k for k in known))
        old_enough = (Ref.of(signal) for signal in new if created_at(signal) <= doubt.since + _CLOCK_SKEW)
        return list(islice(old_enough, _READS_AT_ONCE))

    def observe(self, signal: Object, *, deleted: bool = False, listed: bool = False) -> None:
        uid, address = signal["metadata"]["uid"], address_of(signal)
        if not self._is_open:
            return
        if (key := key_address(signal)) and key != address:
            self._bound.add(uid)
            self._drop(key, uid)
        elif key and not deleted and _is_pending(signal) and (uid in self._bound or not self._binds(key)):
            return
        if deleted or not _is_pending(signal):
            if self._settled_while_listing is not None:
                self._settled_while_listing.add(uid)
            self._judged.discard(uid)
            self._bound.discard(uid)
            self._drop(address, uid)
            self._expire(signal, deleted)
        elif uid not in self._judged and uid not in self._pending.get(address, {}):
            self._pending.setdefault(address, {})[uid] = signal
            if isinstance(address, KeyAddress):
                self._keys.add(address)
            if not listed:
                self.route(address)
                return
            # A watch that lists again gives signals by name, one at a time. They must be taken all together.
            if not self._incomplete:
                self._services.tasks.spawn(with_retries("list signals", self.load))
            self._incomplete.add(address)

    def knows_mail_of(self, run: Ref) -> bool:
        """Not during a list, nor while a signal may yet be bound to it, nor once another operator may take signals."""
        if self._slots.is_loaded:
            may_get_more = any(key in self._pending for key in self._slots.addresses_of(run))
        else:
            may_get_more = any(key.namespace == run.namespace for key in self._keys)
        if may_get_more:
            self._withheld.add((run.namespace, run.name))
            return False
        return self._is_open and (run.namespace, run.name) not in self._incomplete

    def mail_for(self, run: Ref, ledger: Ledger) -> Mail | None:
        if not self.knows_mail_of(run):
            return None
        pending = self._pending.get((run.namespace, run.name), {})
        unjudged = (
            signal
            for uid, signal in pending.items()
            if uid not in self._judged and uid not in ledger.refusals and _is_for(signal, run)
        )
        return Mail(_in_order(unjudged), set(pending))

    def settle(self, run: Ref, ledger: Ledger) -> None:
        """`ledger` has been stored."""
        for uid, signal in self._pending.get((run.namespace, run.name), {}).items():
            if uid not in self._judged and (status := _verdict(ledger, uid)):
                self._judge(signal, run, status)
            elif not _is_for(signal, run):
                self._judge(signal, None, _run_deleted(run.name))

    def route(self, address: Address | KeyAddress) -> None:
        if isinstance(address, KeyAddress):
            if address in self._pending:
                self._after(address, 0, partial(self._bind, address))
        elif not self._wake_run(address) and address in self._pending:
            delay = 0 if self._services.shard.is_alone else _OTHER_SHARDS_WAIT
            self._after(address, delay, partial(self._return_to_sender, address))

    def close(self) -> None:
        self._is_open = False
        self._pending.clear()
        while self._timers:
            self._timers.popitem()[1].cancel()

    def _binds(self, key: KeyAddress) -> bool:
        return self._services.shard.owns_key(key.namespace, key.key)

    async def _bind(self, key: KeyAddress) -> None:
        """The binding is stored before the run is offered the signal, so that no second run can ever take it."""
        await self._slots.look_for(key)
        self._wake_withheld()
        if key in self._incomplete:
            return
        signals = _in_order(signal for uid, signal in self._pending.get(key, {}).items() if uid not in self._judged)
        if run := self._slots.holder_at(key):
            for signal in signals:
                await self._bind_one(signal, run)
        elif not self._slots.is_awaited(key):
            message = (
                f"no run of Workflow {key.workflow!r} held the concurrency key {key.key!r} within "
                f"{format_duration(RUN_WAIT)}; check spec.workflow and spec.key"
            )
            self._give_up_on(key, signals, message, partial(self._bind, key))

    async def _bind_one(self, signal: Object, run: Ref) -> None:
        store, ref = self._services.store, Ref.of(signal)
        current: Object | None = signal
        while current and Ref.of(current) == ref and _is_pending(current) and not bound_run(current):
            try:
                current = await store.add_labels(SIGNAL, current, binding(current, run))
            except (ConflictError, NotFoundError):
                current = await store.get(SIGNAL, ref.namespace, ref.name)
        # If the watch has shown it meanwhile, that is the later news.
        if ref.uid in self._pending.get(address_of(signal), {}):
            self._drop(address_of(signal), ref.uid)
            if current and Ref.of(current) == ref and _is_pending(current):
                self.observe(current)

    def _wake_withheld(self) -> None:
        while self._withheld:
            self._wake_run(self._withheld.pop())

    def _give_up_on(
        self, address: Address | KeyAddress, signals: list[Object], message: str, retry: Callable[[], Awaitable[None]]
    ) -> None:
        """Reject those that have waited long enough for a run, and come back for the rest."""
        waits = [created_at(signal) + RUN_WAIT - self._services.clock() for signal in signals]
        for signal in (signal for signal, wait in zip(signals, waits, strict=True) if wait <= 0):
            self._judge(signal, None, _not_found(message))
        if (soonest := min((wait for wait in waits if wait > 0), default=0)) and address not in self._timers:
            self._after(address, soonest, retry)

    async def _return_to_sender(self, address: Address) -> None:
        signals = list(self._pending.get(address, {}).values())
        run = await self._services.store.get(RUN, *address) if signals else None
        if run is None or "deletionTimestamp" in run["metadata"]:
            message = f"run {address[1]!r} did not appear within {format_duration(RUN_WAIT)}; check spec.run"
            for signal in filter(bound_run, signals):
                self._judge(signal, None, _run_deleted(address[1]))
            self._give_up_on(address, signals, message, partial(self._return_to_sender, address))
        elif (phase := run.get("status", {}).get("phase")) in FINAL_PHASES and self._services.shard.owns(run):
            too_late = Failure(reason="RunFinished", message=f"run {address[1]!r} has already ended, as {phase}")
            ledger = await Ledger.load(self._services.store, run)
            for signal in signals:
                self._judge(signal, Ref.of(run), _verdict(ledger, signal["metadata"]["uid"]) or rejection(too_late))
        elif address not in self._timers:
            # A run that is deleted before a watch has shown it is never heard of.
            self._after(address, RUN_WAIT, partial(self._return_to_sender, address))

    def _judge(self, signal: Object, run: Ref | None, status: Object) -> None:
        ref = Ref.of(signal)
        if ref.uid not in self._judged and ref.uid in self._pending.get(address_of(signal), {}):
            self._judged.add(ref.uid)
            write = partial(self._write, signal, run, status)
            self._services.tasks.spawn(with_retries(f"update signal {ref.namespace}/{ref.name}", write))

    async def _write(self, signal: Object, run: Ref | None, status: Object) -> None:
        store, ref = self._services.store, Ref.of(signal)
        current: Object | None = signal
        while current is not None and Ref.of(current) == ref and _is_pending(current):
            if address_of(current) != address_of(signal):  # It was bound after all.
                self._judged.discard(ref.uid)
                self.observe(current)
                self.route(address_of(current))
                return
            try:
                if run is not None:
                    current = await store.add_owner(SIGNAL, current, run.as_owner(RUN) | {"controller": False})
                current = await store.write_status(SIGNAL, current, status)
            except (ConflictError, NotFoundError):
                current = await store.get(SIGNAL, ref.namespace, ref.name)
        self._drop(address_of(signal), ref.uid)

    def _drop(self, address: Address | KeyAddress, uid: str) -> None:
        pending = self._pending.get(address, {})
        was_pending = pending.pop(uid, None)
        if isinstance(address, KeyAddress):
            if was_pending and not pending:
                self._keys.discard(address)
                self._wake_withheld()
        # Its receipt can go now, which makes room for a signal that was held back.
        elif was_pending and not self._judged.issuperset(pending):
            self._wake_run(address)
        if not pending:
            self._pending.pop(address, None)

    def _expire(self, signal: Object, deleted: bool) -> None:
        """A signal goes with its run. One that never found a run is kept for as long as a run would be."""
        ref = Ref.of(signal)
        if deleted and (timer := self._timers.pop(ref.uid, None)):
            timer.cancel()
        elif not deleted and signal["status"].get("reason") == "RunNotFound" and self._services.shard.is_first:
            delay = created_at(signal) + RUN_WAIT + self._services.retention - self._services.clock()
            self._after(ref.uid, delay, partial(self._services.store.delete, SIGNAL, ref.namespace, ref.name, ref.uid))

    def _after(self, key: Address | KeyAddress | str, delay: int, work: Callable[[], Awaitable[None]]) -> None:
        def begin() -> None:
            del self._timers[key]
            self._services.tasks.spawn(with_retries("deal with a signal", work))

        if timer := self._timers.get(key):
            timer.cancel()
        self._timers[key] = asyncio.get_running_loop().call_later(max(delay, 0) / 1000, begin)
