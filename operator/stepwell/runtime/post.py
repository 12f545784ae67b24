"""Holds the signals that are still Pending, offers them to their runs in order, and writes what became of each."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.names import RUN, SIGNAL, Ref, revision
from stepwell.api.run import FINAL_PHASES
from stepwell.api.signal import DELIVERED, PENDING, REJECTED
from stepwell.api.values import Object
from stepwell.engine.facts import Failure
from stepwell.engine.signals import Mail
from stepwell.engine.state import RunState
from stepwell.runtime.ledger import open_envelope
from stepwell.runtime.ports import ConflictError, GoneError
from stepwell.runtime.services import Services
from stepwell.runtime.starting import created_at
from stepwell.runtime.tasks import persistently

RUN_WAIT = parse_duration("5m")
_OFFERED_AT_ONCE = 100

Address = tuple[str, str]


def _address(signal: Object) -> Address:
    return signal["metadata"]["namespace"], signal["spec"]["run"]


def _is_pending(signal: Object) -> bool:
    return bool((signal.get("status") or {}).get("phase", PENDING) == PENDING)


class PostOffice:
    def __init__(self, services: Services, wake_run: Callable[[Address], bool]) -> None:
        """`wake_run` says whether that run is being reconciled."""
        self._services, self._wake_run = services, wake_run
        self._pending: dict[Address, dict[str, Object]] = {}
        # From when its verdict is known until the watch shows it, so that a late event cannot bring a signal back.
        self._judged: set[str] = set()
        self._timers: dict[Address | str, asyncio.TimerHandle] = {}
        self._listing: asyncio.Task[None] | None = None
        self._is_open = True

    async def load(self) -> None:
        """Before any run is looked at: a signal that came in time must be seen before a timeout is."""
        for signal in [signal async for signal in self._services.store.scan(SIGNAL) if _is_pending(signal)]:
            self.observe(signal)

    def observe(self, signal: Object, *, deleted: bool = False, listed: bool = False) -> None:
        uid, address = signal["metadata"]["uid"], _address(signal)
        if not self._is_open:
            return
        if deleted or not _is_pending(signal):
            self._judged.discard(uid)
            self._drop(address, uid)
            self._expire(signal, deleted)
        elif uid in self._judged or uid in self._pending.get(address, {}):
            return
        elif listed:
            # A watch that lists again gives signals by name, one at a time. They must be taken all together.
            if self._listing is None or self._listing.done():
                self._listing = self._services.tasks.spawn(persistently("list signals", self.load))
        else:
            self._pending.setdefault(address, {})[uid] = signal
            self.route(address)

    def mail_for(self, run: Ref) -> Mail | None:
        """None once another operator may be taking signals in."""
        pending = self._pending.get((run.namespace, run.name), {})
        in_order = sorted(pending.values(), key=lambda signal: (created_at(signal), revision(signal)))
        return Mail(in_order[:_OFFERED_AT_ONCE], set(pending)) if self._is_open else None

    def settle(self, run: Ref, state: RunState) -> None:
        """`state` has been stored."""
        for uid, signal in self._pending.get((run.namespace, run.name), {}).items():
            if uid in state.receipts:
                self._judge(signal, run, state.receipts[uid])

    def route(self, address: Address) -> None:
        if address in self._pending and not self._wake_run(address):
            self._after(address, 0, partial(self._return_to_sender, address))

    def close(self) -> None:
        self._is_open = False
        self._pending.clear()
        while self._timers:
            self._timers.popitem()[1].cancel()

    async def _return_to_sender(self, address: Address) -> None:
        signals = list(self._pending.get(address, {}).values())
        run = await self._services.store.get(RUN, *address) if signals else None
        if run is None or "deletionTimestamp" in run["metadata"]:
            message = f"run {address[1]!r} did not appear within {format_duration(RUN_WAIT)}; check spec.run"
            waits = [created_at(signal) + RUN_WAIT - self._services.clock() for signal in signals]
            for signal in (signal for signal, wait in zip(signals, waits, strict=True) if wait <= 0):
                self._judge(signal, None, Failure(reason="RunNotFound", message=message))
            if soonest := min((wait for wait in waits if wait > 0), default=0):
                self._after(address, soonest, partial(self._return_to_sender, address))
        elif (phase := run.get("status", {}).get("phase")) in FINAL_PHASES:
            too_late = Failure(reason="RunFinished", message=f"run {address[1]!r} has already ended, as {phase}")
            receipts = open_envelope(run).state.receipts
            for signal in signals:
                self._judge(signal, Ref.of(run), receipts.get(signal["metadata"]["uid"], too_late))

    def _judge(self, signal: Object, run: Ref | None, refusal: Failure | None) -> None:
        ref = Ref.of(signal)
        if ref.uid not in self._judged and ref.uid in self._pending.get(_address(signal), {}):
            self._judged.add(ref.uid)
            status = (
                {"phase": REJECTED, "reason": refusal.reason, "message": refusal.message}
                if refusal
                else {"phase": DELIVERED}
            )
            write = partial(self._write, signal, run, status)
            self._services.tasks.spawn(persistently(f"update signal {ref.namespace}/{ref.name}", write))

    async def _write(self, signal: Object, run: Ref | None, status: Object) -> None:
        store, ref = self._services.store, Ref.of(signal)
        current: Object | None = signal
        while current is not None and Ref.of(current) == ref and _is_pending(current):
            try:
                if run is not None:
                    current = await store.add_owner(SIGNAL, current, run.as_owner(RUN) | {"controller": False})
                current = await store.write_status(SIGNAL, current, status)
            except (ConflictError, GoneError):
                current = await store.get(SIGNAL, ref.namespace, ref.name)
        self._drop(_address(signal), ref.uid)

    def _drop(self, address: Address, uid: str) -> None:
        pending = self._pending.get(address, {})
        if pending.pop(uid, None) and len(pending) >= _OFFERED_AT_ONCE:
            self._wake_run(address)
        if not pending:
            self._pending.pop(address, None)

    def _expire(self, signal: Object, deleted: bool) -> None:
        """A signal goes with its run. One that never found a run is kept for as long as a run would be."""
        ref = Ref.of(signal)
        if deleted and (timer := self._timers.pop(ref.uid, None)):
            timer.cancel()
        elif not deleted and signal["status"].get("reason") == "RunNotFound":
            delay = created_at(signal) + RUN_WAIT + self._services.retention - self._services.clock()
            self._after(ref.uid, delay, partial(self._services.store.delete, SIGNAL, ref.namespace, ref.name, ref.uid))

    def _after(self, key: Address | str, delay: int, work: Callable[[], Awaitable[None]]) -> None:
        def begin() -> None:
            del self._timers[key]
            self._services.tasks.spawn(persistently("deal with a signal", work))

        if timer := self._timers.get(key):
            timer.cancel()
        self._timers[key] = asyncio.get_running_loop().call_later(max(delay, 0) / 1000, begin)
