"""Binds each signal that names a concurrency key to the run that holds the key.

The binding is stored before the run is offered the signal, so that no second run can ever take it.
"""

from collections.abc import Callable

from stepwell.api.durations import format_duration
from stepwell.api.names import SIGNAL, Ref
from stepwell.api.values import Object
from stepwell.runtime.concurrency.semaphores import KeyAddress, Semaphores
from stepwell.runtime.services import Services
from stepwell.runtime.signals.addresses import Address, address_of, binding, bound_run, key_address
from stepwell.runtime.signals.pending import PendingSignals, is_pending, oldest_first
from stepwell.runtime.signals.status_writer import RUN_WAIT, StatusWriter
from stepwell.runtime.work_queue import WorkQueue, logging_retries


class KeyBinder:
    def __init__(
        self,
        services: Services,
        semaphores: Semaphores,
        pending: PendingSignals,
        writer: StatusWriter,
        on_bound: Callable[[Object], None],
        wake_run: Callable[[Address], bool],
    ) -> None:
        self._services, self._semaphores, self._pending, self._writer = services, semaphores, pending, writer
        self._on_bound, self._wake_run = on_bound, wake_run
        self._queue: WorkQueue[KeyAddress] = WorkQueue(
            services.tasks, self._bind_all, logging_retries(lambda key: f"bind the signals for key {key.key!r}")
        )
        self._bound: set[str] = set()
        """UIDs, so that a late event cannot make a signal unbound again."""
        self._waiting_runs: set[Address] = set()

    def observe(self, signal: Object, is_settled: bool) -> bool:
        """False for an event to ignore: it is out of date, or another shard binds the signal."""
        uid, key = signal["metadata"]["uid"], key_address(signal)
        if key is None:
            return True
        if is_bound := bool(bound_run(signal)):
            self._bound.add(uid)
            self._pending.remove(key, uid)
        if is_settled:
            self._bound.discard(uid)
        if is_bound or is_settled:
            return True
        return uid not in self._bound and self._services.shard.owns_key(key.namespace, key.key)

    def enqueue(self, key: KeyAddress) -> None:
        if self._pending.at(key):
            self._queue.add_after(key, 0)

    def may_bind_more(self, run: Ref) -> bool:
        """Whether a signal may yet be bound to the run. If so, the run is woken when that may have changed."""
        if self._semaphores.is_loaded:
            may_bind = any(self._pending.at(key) for key in self._semaphores.addresses_of(run))
        else:
            may_bind = any(key.namespace == run.namespace for key in self._pending.keys)
        if may_bind:
            self._waiting_runs.add((run.namespace, run.name))
        return may_bind

    def wake_waiting_runs(self) -> None:
        while self._waiting_runs:
            self._wake_run(self._waiting_runs.pop())

    def close(self) -> None:
        self._queue.close()

    async def _bind_all(self, key: KeyAddress) -> None:
        await self._semaphores.until_synced(key.namespace)
        self.wake_waiting_runs()
        if key in self._pending.incomplete:
            return
        signals = oldest_first(self._pending.undecided_at(key))
        if run := self._semaphores.holder_at(key):
            for signal in signals:
                await self._bind(signal, run)
        elif not self._semaphores.is_awaited(key):
            message = (
                f"no run of Workflow {key.workflow!r} held the concurrency key {key.key!r} within "
                f"{format_duration(RUN_WAIT)}; check spec.workflow and spec.key"
            )
            if (seconds := self._writer.reject_overdue(signals, message)) and not self._queue.has_timer(key):
                self._queue.add_after(key, seconds)

    async def _bind(self, signal: Object, run: Ref) -> None:
        store, ref = self._services.store, Ref.of(signal)

        async def change(current: Object) -> Object:
            if not is_pending(current) or bound_run(current):
                return current
            return await store.add_labels(SIGNAL, current, binding(current, run))

        current = await store.update(SIGNAL, ref, change, known=signal)
        # If the watch has shown it meanwhile, the watch's version is the later one.
        if self._pending.has(signal):
            self._pending.remove(address_of(signal), ref.uid)
            if current and is_pending(current):
                self._on_bound(current)
