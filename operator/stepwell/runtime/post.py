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
        # The runs that may have signals which only a list will show.
        self._incomplete: set[Address] = set()
        self._settled_while_listing: set[str] | None = None
        self._is_open = True

    async def load(self) -> None:
        """Before any run is looked at: a signal that came in time must be seen before a timeout is."""
        settled = self._settled_while_listing = set()
        try:
            found = [signal async for signal in self._services.store.scan(SIGNAL) if _is_pending(signal)]
        finally:
            self._settled_while_listing = None
        for signal in found:
            if signal["metadata"]["uid"] not in settled:
                self.observe(signal)
        while self._incomplete:
            self.route(self._incomplete.pop())

    def observe(self, signal: Object, *, deleted: bool = False, listed: bool = False) -> None:
        uid, address = signal["metadata"]["uid"], _address(signal)
        if not self._is_open:
            return
        if deleted or not _is_pending(signal):
            if self._settled_while_listing is not None:
                self._settled_while_listing.add(uid)
            self._judged.discard(uid)
            self._drop(address, uid)
            self._expire(signal, deleted)
        elif uid not in self._judged and uid not in self._pending.get(address, {}):
            self._pending.setdefault(address, {})[uid] = signal
            if not listed:
                self.route(address)
                return
            # A watch that lists again gives signals by name, one at a time. They must be taken all together.
            if not self._incomplete:
                self._services.tasks.spawn(persistently("list signals", self.load))
            self._incomplete.add(address)

    def knows_mail_of(self, run: Ref) -> bool:
        """Not during a list, nor once another operator may be taking signals in."""
        return self._is_open and (run.namespace, run.name) not in self._incomplete

    def mail_for(self, run: Ref) -> Mail | None:
        if not self.knows_mail_of(run):
            return None
        pending = self._pending.get((run.namespace, run.name), {})
        unjudged = (signal for uid, signal in pending.items() if uid not in self._judged)
        return Mail(sorted(unjudged, key=lambda signal: (created_at(signal), revision(signal))), set(pending))

    def settle(self, run: Ref, state: RunState) -> None:
        """`state` has been stored."""
        for uid, signal in self._pending.get((run.namespace, run.name), {}).items():
            if uid in state.receipts:
                self._judge(signal, run, state.receipts[uid])

    def route(self, address: Address) -> None:
        if not self._wake_run(address) and address in self._pending:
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
        # Its receipt can go now, which makes room for a signal that was held back.
        if pending.pop(uid, None) and not self._judged.issuperset(pending):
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
