"""Writes what became of each signal into its status, and deletes the signals that never found a run."""

from collections.abc import Callable, Sequence
from functools import partial

from stepwell.api.durations import parse_duration
from stepwell.api.names import RUN, SIGNAL, Ref, created_at
from stepwell.api.values import Object
from stepwell.engine.rules.updates import rejection
from stepwell.engine.state.facts import Failure
from stepwell.runtime.services import Services
from stepwell.runtime.signals.addresses import address_of
from stepwell.runtime.signals.pending import PendingSignals, is_pending
from stepwell.runtime.tasks import with_retries
from stepwell.runtime.work_queue import WorkQueue, logging_retries

RUN_WAIT = parse_duration("5m")
"""How long a signal waits for its run to appear."""
_NOT_FOUND = "RunNotFound"


class StatusWriter:
    def __init__(self, services: Services, pending: PendingSignals, on_rebound: Callable[[Object], None]) -> None:
        """`on_rebound` is given a signal that was bound to a run before its rejection could be written."""
        self._services, self._pending, self._on_rebound = services, pending, on_rebound
        self._deletions: WorkQueue[Ref] = WorkQueue(
            services.tasks, self._delete, logging_retries(lambda ref: f"delete signal {ref.namespace}/{ref.name}")
        )

    def write(self, signal: Object, run: Ref | None, status: Object) -> None:
        """In the background, and once for each signal. `run` becomes its owner."""
        ref = Ref.of(signal)
        if ref.uid not in self._pending.decided and self._pending.has(signal):
            self._pending.decided.add(ref.uid)
            write = partial(self._write, signal, run, status)
            self._services.tasks.spawn(with_retries(f"update signal {ref.namespace}/{ref.name}", write))

    def reject_as_not_found(self, signal: Object, message: str) -> None:
        self.write(signal, None, rejection(Failure(reason=_NOT_FOUND, message=message)))

    def reject_overdue(self, signals: Sequence[Object], message: str) -> float | None:
        """Reject those that have waited long enough for a run. Returns the seconds until the next one has."""
        waits = [created_at(signal) + RUN_WAIT - self._services.clock() for signal in signals]
        for signal, wait in zip(signals, waits, strict=True):
            if wait <= 0:
                self.reject_as_not_found(signal, message)
        return min((wait / 1000 for wait in waits if wait > 0), default=None)

    def observe_settled(self, signal: Object, deleted: bool) -> None:
        """A signal is deleted with its run. One that never found a run is kept for as long as a run would be."""
        if deleted:
            self._deletions.cancel_timer(Ref.of(signal))
        elif signal["status"].get("reason") == _NOT_FOUND and self._services.shard.is_first:
            delay = created_at(signal) + RUN_WAIT + self._services.retention - self._services.clock()
            self._deletions.add_after(Ref.of(signal), delay / 1000)

    def close(self) -> None:
        self._deletions.close()

    async def _write(self, signal: Object, run: Ref | None, status: Object) -> None:
        store, ref, address = self._services.store, Ref.of(signal), address_of(signal)

        async def change(current: Object) -> Object:
            if not is_pending(current) or address_of(current) != address:
                return current
            if run is not None:
                current = await store.add_owner(SIGNAL, current, run.as_owner(RUN) | {"controller": False})
            return await store.write_status(SIGNAL, current, status)

        current = await store.update(SIGNAL, ref, change, known=signal)
        if current and is_pending(current):
            self._pending.decided.discard(ref.uid)
            self._on_rebound(current)
        else:
            self._pending.remove(address, ref.uid)

    async def _delete(self, ref: Ref) -> None:
        await self._services.store.delete(SIGNAL, ref.namespace, ref.name, ref.uid)
