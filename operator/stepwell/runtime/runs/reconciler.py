"""Reconciles one unfinished run: load it, let the engine decide, store the decision, and only then act on it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from stepwell.api.buckets import bucket_of
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.decide import decide, refuse
from stepwell.engine.rules.decision import NOT_STORED, Decision, Shortage
from stepwell.engine.rules.effects import Attempt, follows, next_wake
from stepwell.engine.rules.signals import SignalBatch, is_listening
from stepwell.engine.state.reports import Report
from stepwell.runtime.concurrency.capacity import Capacity
from stepwell.runtime.concurrency.initial_sync import InitialSync
from stepwell.runtime.concurrency.run_admission import RunAdmission
from stepwell.runtime.concurrency.semaphores import Semaphores
from stepwell.runtime.concurrency.stopping import Stop, Stopping
from stepwell.runtime.executors.cache import Cache
from stepwell.runtime.logs import log_fields
from stepwell.runtime.runs import recovery
from stepwell.runtime.runs.desired_attempts import DesiredAttempts
from stepwell.runtime.runs.dispatcher import Dispatcher
from stepwell.runtime.runs.starting import first_decision, gives_up_at
from stepwell.runtime.runs.stored_run import Loaded, StoredRun
from stepwell.runtime.runs.write_batching import WIDE, ReportBatch
from stepwell.runtime.services import Services
from stepwell.runtime.signals.router import SignalRouter
from stepwell.runtime.signals.takeover_check import TakeoverCheck
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.store import StoreError
from stepwell.runtime.work_queue import WorkQueue


@dataclass(frozen=True, kw_only=True)
class SharedParts:
    """What the manager gives to the reconcilers of all runs."""

    services: Services
    queue: "WorkQueue[RunReconciler]"
    signals: SignalRouter
    sync: InitialSync
    semaphores: Semaphores
    cache: Cache
    capacity: Capacity
    on_finished: Callable[[Object, Ledger], None]
    on_deleted: Callable[[Ref], None]
    on_moved: Callable[[Object], None]
    """The run now belongs to another shard."""


class _Inputs(NamedTuple):
    """Read at one instant, so that no timeout passes over a result or a signal that came in time."""

    reports: list[Report]
    now: int
    signals: SignalBatch | None
    may_end: bool


class RunReconciler:
    __slots__ = (
        "_batch", "_desired", "_has_recovered", "_is_closed", "_must_adopt", "_shared", "_takeover", "admission",
        "dispatcher", "is_stalled", "ref", "stored", "waiting_since",
    )  # fmt: skip

    def __init__(self, shared: SharedParts, resource: Object) -> None:
        self._shared, self.ref = shared, Ref.of(resource)
        self.stored = StoredRun(shared.services, shared.cache, resource)
        stopping = Stopping(self._follows, self._on_stopped)
        self.dispatcher = Dispatcher(shared.services, shared.capacity, self._on_report, stopping)
        self.admission = RunAdmission(shared.semaphores, resource, self.enqueue)
        self.waiting_since: int | None = None
        """When the oldest change that is not yet stored came."""
        self.is_stalled = False
        """It has failed, and waits to try again."""
        self._desired = DesiredAttempts()
        self._batch: ReportBatch | None = None
        self._takeover: TakeoverCheck | None = None
        self._must_adopt = self._has_recovered = self._is_closed = False

    async def reconcile(self) -> None:
        shared, stored = self._shared, self.stored
        log_fields.set({"namespace": self.ref.namespace, "workflow": stored.workflow, "run": self.ref.name})
        self.waiting_since = self.waiting_since or shared.services.clock()
        self.is_stalled, stored.is_in_use = False, True
        await self._wait_for_batch()
        try:
            if not await self._load():
                return
            inputs = None
            if not stored.ledger.state.end:
                decision, inputs = await self._decide()
                unsettled = inputs.signals.unsettled if inputs.signals else None
                await stored.write(decision, len(inputs.reports), unsettled, partial(self._decide_again, inputs))
            self._act(inputs)
        except Exception:
            stored.must_reread = True  # A write that failed may have been made all the same.
            raise
        self.waiting_since = shared.services.clock() if shared.queue.is_dirty(self) else None
        if stored.is_stale:
            self.enqueue()

    async def _load(self) -> bool:
        """False if the run is no longer this operator's to reconcile."""
        shared, stored = self._shared, self.stored
        loaded = await stored.load()
        if loaded is Loaded.GONE:
            shared.on_deleted(self.ref)
            return False
        if loaded is Loaded.CONFIRMED:
            self._desired = DesiredAttempts()  # The dispatcher may never be shown that state, so derive all anew.
        elif loaded is Loaded.REPLACED:
            self._takeover, self._must_adopt = shared.signals.new_takeover_check(self.ref), True
        await stored.load_plan()
        if self._must_adopt or not self._has_recovered:
            await self._recover()
        if not shared.services.shard.owns(stored.resource):
            shared.on_moved(stored.resource)
            return False
        if self._takeover and not stored.ledger.state.end:
            await shared.signals.complete(self._takeover, stored.ledger)
        return True

    async def _decide(self) -> tuple[Decision, _Inputs]:
        services, stored = self._shared.services, self.stored
        state, context, resource, inputs = stored.ledger.state, stored.context, stored.resource, self._read_inputs()

        def refresh() -> None:
            # With the time from before a long wait, an attempt would begin with its deadline behind it.
            nonlocal inputs
            inputs = self._read_inputs()

        if state.start and context:
            decision = await services.decision_runner.run(
                self.ref.namespace,
                context.plan.fingerprint,
                lambda: decide(context, state, resource, *inputs),
                is_pure=context.decider is None,
                refresh=refresh,
            )
        else:
            first = await first_decision(services, resource, state, self.admission)
            decision, stored.context = first.decision, first.context
            if decision.state.start and inputs.signals and inputs.signals.signals:
                self.enqueue()  # Signals that came early are taken in by the next decision.
            if first.missing_labels:
                await stored.add_labels(first.missing_labels)
        if decision.has_more:
            self.enqueue()
        return decision, inputs

    async def _decide_again(self, inputs: _Inputs, shortage: Shortage) -> Decision:
        """The last decision could not be stored. Signals are left for a later one, since they may be the cause."""
        stored = self.stored
        state, context = stored.ledger.state, stored.context
        if not (state.start and context):
            return refuse(state, inputs.now, NOT_STORED, shortage.message, stored.plan, stored.resource)
        if inputs.signals and inputs.signals.signals:
            self.enqueue()
        return await self._shared.services.decision_runner.run(
            self.ref.namespace,
            context.plan.fingerprint,
            lambda: decide(context, state, stored.resource, inputs.reports, inputs.now, None, inputs.may_end, shortage),
            is_pure=context.decider is None,
        )

    def _act(self, inputs: _Inputs | None) -> None:
        shared, stored, state = self._shared, self.stored, self.stored.ledger.state
        self.dispatcher.match(self._attempts())
        shared.signals.acknowledge(self.ref, stored.ledger)
        shared.semaphores.release_unneeded(self.ref)
        if state.start or not shared.queue.is_dirty(self) or self.admission.is_queued:
            shared.sync.note_asked(self.ref)
        if state.end or inputs is None:
            shared.on_finished(stored.resource, stored.ledger)
        elif (time := self._next_wake(inputs)) is None:
            shared.queue.cancel_timer(self)
        else:
            shared.queue.add_after(self, max(time - shared.services.clock(), 1) / 1000)

    def _read_inputs(self) -> _Inputs:
        stored, now = self.stored, self._shared.services.clock()
        is_cancelling = stored.resource["spec"].get("cancel") and not stored.ledger.state.cancel
        # Flush the lines of attempts that are about to be stopped, since this may be the run's last write.
        self.dispatcher.logs.flush(None if is_cancelling else now)
        signals = self._shared.signals.pending(self.ref, stored.ledger, self._takeover)
        return _Inputs(list(stored.reports), now, signals, self.dispatcher.may_end_run)

    def _next_wake(self, inputs: _Inputs) -> int | None:
        state, now = self.stored.ledger.state, self._shared.services.clock()
        if not state.start:
            return None if self.admission.is_queued else gives_up_at(self.stored.resource, state, now)
        time = next_wake(state)
        # A time that has passed changes nothing until the run's signals are known, or until its work has stopped.
        awaits_signals = inputs.signals is None and is_listening(state) and (time or 0) <= now
        awaits_stop = not state.open and not self.dispatcher.may_end_run and (time or 0) <= inputs.now
        return None if awaits_signals or awaits_stop else time

    async def _recover(self) -> None:
        shared, stored, attempts = self._shared, self.stored, self._attempts()
        if self._must_adopt:
            self.dispatcher.adopt(attempts)
        shared.sync.note_recovered(self.ref)
        if self._must_adopt:
            stopping = await recovery.still_stopping(shared.services, stored, self.dispatcher.stopping.attempts)
            self.dispatcher.adopt(stopping)
            self._must_adopt = False
        if not self._has_recovered:
            stored.reports += await recovery.recovered_reports(shared.services, attempts)
            if recovery.may_hold_permits(stored):
                shared.semaphores.begin_loading()
            self._has_recovered = True

    async def _wait_for_batch(self) -> None:
        if not self.stored.reports or len(self.stored.ledger.state.open) < WIDE:
            return
        await asyncio.sleep(0)  # The attempts that the last write called for have yet to begin, and so to count.
        if (busy := self.dispatcher.busy) >= WIDE:
            self._batch = ReportBatch(busy)
            await self._batch.wait(self._shared.services.clock() - self.stored.written_at)
            self._batch = None
        self._shared.queue.mark_clean(self)

    def _attempts(self) -> list[Attempt]:
        stored, plan = self.stored, self.stored.plan
        return self._desired.attempts(self.ref, plan, stored.ledger.state, bucket_of(stored.resource)) if plan else []

    def enqueue(self) -> None:
        if not self._is_closed:
            self.waiting_since = self.waiting_since or self._shared.services.clock()
            self._shared.queue.add(self)

    def observe(self, resource: Object) -> None:
        if self.stored.observe(resource):
            self.enqueue()

    def on_error(self, error: Exception, _failures: int) -> None:
        self.is_stalled = True
        for observer in self._shared.services.observers:
            observer.troubled(self.ref, error)
        self._shared.sync.note_asked(self.ref)
        if not isinstance(error, StoreError):
            self._shared.sync.note_recovered(self.ref)

    def on_idle(self) -> None:
        self.stored.is_in_use = False
        if not self.dispatcher.has_work:
            self.stored.trim()

    def close(self) -> None:
        """Stop deciding. Work that is under way is left alone."""
        self._is_closed = True
        self._shared.queue.remove(self)
        # Both refer back to it, and a cycle would keep the run's state until a full collection, which is rare.
        del self.dispatcher, self.admission

    @property
    def resource(self) -> Object:
        return self.stored.resource

    @property
    def ledger(self) -> Ledger:
        return self.stored.ledger

    def is_busy_with(self, step: str) -> bool:
        return self._must_adopt or not self._has_recovered or self.dispatcher.is_busy_with(step)

    def _follows(self, later: str, earlier: str) -> bool:
        return self.stored.plan is not None and follows(self.stored.plan, later, earlier)

    def _on_report(self, report: Report) -> None:
        self.stored.reports.append(report)
        if self._batch:
            self._batch.note_report()
        self.enqueue()

    def _on_stopped(self, stop: Stop) -> None:
        if not self._is_closed:
            self._shared.semaphores.release_unneeded(self.ref)
            if stop.was_cut_short:
                self.enqueue()
