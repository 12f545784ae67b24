"""Assembles the runtime, hands each watch event to its part, and keeps a reconciler for each unfinished run."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from dataclasses import replace
from functools import partial

from cachetools import FIFOCache

from stepwell.api.names import LEASE, RUN, SIGNAL, WORKFLOW, Kind, Ref
from stepwell.api.values import Object
from stepwell.engine.rules.effects import AttemptKind
from stepwell.runtime.concurrency.capacity import Capacity
from stepwell.runtime.concurrency.initial_sync import InitialSync
from stepwell.runtime.concurrency.semaphores import Semaphores
from stepwell.runtime.definition_sweep import DefinitionSweep
from stepwell.runtime.executors.cache import Cache
from stepwell.runtime.executors.child_run import ChildRunExecutor
from stepwell.runtime.executors.preflight import PreflightExecutor
from stepwell.runtime.ports import Executor
from stepwell.runtime.runs.reconciler import RunReconciler, SharedParts
from stepwell.runtime.runs.retention import Retention
from stepwell.runtime.services import Services
from stepwell.runtime.signals.addresses import Address
from stepwell.runtime.signals.router import SignalRouter
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.tasks import with_retries
from stepwell.runtime.work_queue import WorkQueue
from stepwell.runtime.workflows.reconciler import WorkflowReconciler

_WRITE_SECONDS = 1
_DELETED_KEPT = 1024


class Manager:
    def __init__(self, services: Services) -> None:
        self._active: dict[str, RunReconciler] = {}
        self._sync, self._cache = InitialSync(services, self._observe_run), Cache(services)
        self._semaphores = Semaphores(services, self._sync, self._active.get)
        self._children = ChildRunExecutor(services.store, services.tasks, services.shard, services.running_jobs)
        own: dict[AttemptKind, Executor] = {
            AttemptKind.WORKFLOW: self._children,
            AttemptKind.PREFLIGHT: PreflightExecutor(self._semaphores, self._cache, self._active.get, services.clock),
        }
        self._services = services = replace(services, executors={**own, **services.executors})
        self.workflows = WorkflowReconciler(services)
        self._retention = Retention(services, self.workflows.note_success)
        self.signals = SignalRouter(services, self._semaphores, self._wake)
        self._semaphores.on_change = self.signals.route
        self._capacity = Capacity(services, self._sync.until_recovered)
        self.queue = WorkQueue(services.tasks, RunReconciler.reconcile, RunReconciler.on_error, RunReconciler.on_idle)
        self._shared = SharedParts(
            services=services,
            queue=self.queue,
            signals=self.signals,
            sync=self._sync,
            semaphores=self._semaphores,
            cache=self._cache,
            capacity=self._capacity,
            on_finished=self._on_finished,
            on_deleted=self._on_deleted,
            on_moved=self._on_moved,
        )
        self._generations: dict[Address, tuple[str, int]] = {}
        self._by_name: dict[Address, RunReconciler] = {}
        self._maybe_pending: set[RunReconciler] = set()
        # A read can show that a run is gone while the watch has yet to show its earlier versions.
        self._deleted: FIFOCache[str, None] = FIFOCache(_DELETED_KEPT)
        self._stopping = False
        self._definition_sweep = DefinitionSweep(services, self.unfinished, self._retention)

    def observe(self, kind: Kind, resource: Object, deleted: bool, listed: bool = False) -> None:
        """For a store that has one watch for all kinds."""
        if kind == RUN:
            self.on_run(resource, deleted, listed)
        elif kind == SIGNAL:
            self.signals.observe(resource, deleted=deleted, listed=listed)
        elif kind == WORKFLOW:
            self.on_workflow(resource, deleted)
        elif kind == LEASE:
            self.on_lease(resource, deleted)

    def on_run(self, run: Object, deleted: bool = False, listed: bool = False) -> None:
        """`listed` says that the event comes from a list, not from a change."""
        if deleted:
            self._on_missing(Ref.of(run))
            return
        if listed and not self._is_known(run["metadata"]["uid"]):
            self._deleted.pop(run["metadata"]["uid"], None)  # As after etcd is restored.
            self._sync.note_gap()
        self._observe_run(run)

    def on_lease(self, lease: Object, deleted: bool = False) -> None:
        self._semaphores.observe_lease(lease, deleted)

    def on_workflow(self, workflow: Object, deleted: bool = False) -> None:
        ref = Ref.of(workflow)
        if deleted:
            self.workflows.forget(ref)
            self._generations.pop((ref.namespace, ref.name), None)
        if deleted or self._stopping:
            return
        self.workflows.observe(workflow)
        generation = ref.uid, workflow["metadata"]["generation"]
        is_edited = self._generations.get((ref.namespace, ref.name)) != generation
        self._generations[ref.namespace, ref.name] = generation
        self._maybe_pending = {run for run in self._maybe_pending if run.ledger.state.start is None}
        for run in self._maybe_pending:
            is_its_own = (run.ref.namespace, run.resource["spec"]["workflow"]) == (ref.namespace, ref.name)
            if is_its_own and not run.is_stalled and (is_edited or not run.admission.is_queued):
                self._sync.expect(run.ref)
                run.enqueue()

    def _observe_run(self, resource: Object) -> None:
        ref, is_own = Ref.of(resource), self._services.shard.owns(resource)
        if ref.uid in self._deleted:
            return
        if is_own:
            self._children.observe(resource)
        if "deletionTimestamp" in resource["metadata"]:
            self._on_deleted(ref)
        elif ref.uid in self._active:
            self._active[ref.uid].observe(resource)
        elif not is_own:
            self._children.note_move(resource)
        elif self._stopping or ref.uid in self._retention.runs:
            return
        elif is_finished(resource):
            self._retention.add(resource)
            self.signals.route((ref.namespace, ref.name))
        else:
            run = RunReconciler(self._shared, resource)
            self._active[ref.uid] = self._by_name[ref.namespace, ref.name] = run
            self._maybe_pending.add(run)
            self._sync.add(ref)
            run.enqueue()

    def on_child_run(self, resource: Object, deleted: bool) -> None:
        """For the child of a run on this shard, when the child is on another."""
        if deleted or "deletionTimestamp" in resource["metadata"]:
            self._children.forget(Ref.of(resource))
        else:
            self._children.observe(resource)

    def _on_missing(self, ref: Ref) -> None:
        """To a watch or a list with a selector, a run that has gone to another shard looks deleted."""
        if self._services.shard.is_alone:
            self._on_deleted(ref)
        else:
            self._retention.forget(ref.uid)
            what = f"look for run {ref.namespace}/{ref.name}"
            self._services.tasks.spawn(with_retries(what, partial(self._look_for, ref)))

    async def _look_for(self, ref: Ref) -> None:
        if (current := await self._services.store.get_same(RUN, ref)) is None:
            self._on_deleted(ref)
        else:
            self._observe_run(current)

    def _on_moved(self, resource: Object) -> None:
        ref = Ref.of(resource)
        self._active[ref.uid].dispatcher.abandon()
        self._retire(ref.uid, has_moved=True)
        self._children.note_move(resource)

    def _on_deleted(self, ref: Ref) -> None:
        """The run has been deleted: its work stops at once."""
        if run := self._active.get(ref.uid):
            run.dispatcher.match([])
            self._deleted[ref.uid] = None
        self._retire(ref.uid)
        self._children.forget(ref)
        self._sync.remove(ref)
        self._retention.forget(ref.uid)
        if self._services.mirror is not None:
            self._services.mirror.mark_deleted(ref.uid)

    @property
    def unfinished(self) -> Collection[RunReconciler]:
        return self._active.values()

    async def sweep(self) -> set[str]:
        """Catch the deletions that a broken watch missed, and drop what is unused.

        Returns the runs that exist: those of all shards if this is the first, and otherwise its own.
        """
        store, shard = self._services.store, self._services.shard
        # Only a run that was known before the list began can be judged by its absence.
        known = [run.ref for run in self._active.values()] + [run.ref for run in self._retention.runs.values()]
        listed = {
            run["metadata"]["uid"]: shard.owns(run)
            async for run in store.scan(RUN, label=None if shard.is_first else shard.selector, metadata_only=True)
            if "deletionTimestamp" not in run["metadata"]
        }
        for ref in known:
            if not listed.get(ref.uid):
                self._on_missing(ref)
        await self.workflows.sweep()
        if all(self._is_known(uid) for uid, is_own in listed.items() if is_own):
            await self._definition_sweep.run()
            await self._semaphores.sweep()
        if shard.is_first:
            await self._cache.sweep()
        return set(listed)

    async def stop(self, grace_seconds: float, on_handed_over: Callable[[], Awaitable[None]]) -> None:
        """Record which actions are still this operator's, let another lead, and then give those time to end."""
        self._start_nothing_more()
        until = self._services.clock() + round((grace_seconds + _WRITE_SECONDS) * 1000)
        draining = [task for run in self._active.values() for task in run.dispatcher.hand_over(until)]
        for run in list(self._active.values()):
            if not self.queue.task_of(run):
                self._retire(run.ref.uid)
        await self._finish_writing()
        await on_handed_over()
        if draining:
            await asyncio.wait(draining, timeout=grace_seconds)
        for task in draining:
            task.cancel()
        await self._finish_writing()
        await self.abandon()

    async def _finish_writing(self) -> None:
        if writing := [task for run in self._active.values() if (task := self.queue.task_of(run))]:
            await asyncio.wait(writing, timeout=_WRITE_SECONDS)

    async def abandon(self) -> None:
        """End every task, and write nothing more."""
        self._start_nothing_more()
        self._children.close()
        for uid in list(self._active):
            self._retire(uid)
        await self._services.tasks.cancel()

    def _start_nothing_more(self) -> None:
        self._stopping = True
        for part in (self.signals, self._semaphores, self._capacity, self.workflows, self._retention):
            part.close()

    def _on_finished(self, resource: Object, ledger: Ledger) -> None:
        self._retire(resource["metadata"]["uid"])
        self._children.observe(resource)
        if not self._stopping:
            self._retention.add(resource, ledger)

    def _retire(self, uid: str, has_moved: bool = False) -> None:
        if run := self._active.pop(uid, None):
            self._maybe_pending.discard(run)
            stops = run.dispatcher.stopping.steps
            run.close()
            self._sync.remove(run.ref)
            if has_moved:
                self._semaphores.drop_request(run.ref)
            else:
                self._semaphores.forget(run.ref, stops)
            if self._by_name.get(address := (run.ref.namespace, run.ref.name)) is run:
                del self._by_name[address]
                self.signals.route(address)

    def _is_known(self, uid: str) -> bool:
        return uid in self._active or uid in self._retention.runs

    def _wake(self, address: Address) -> bool:
        if run := self._by_name.get(address):
            run.enqueue()
        return run is not None
