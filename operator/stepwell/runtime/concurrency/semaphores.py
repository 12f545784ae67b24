"""Hands out the permits of concurrency keys, to runs and to steps.

A holder is in its key's Lease before it starts, and stays there until its ending is stored and its work has stopped.
Only a holder's own shard knows more of it than the Lease says.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterator, Mapping
from typing import NamedTuple, Protocol

from stepwell.api.names import LEASE, RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.concurrency.ancestors import waiting_ancestors
from stepwell.runtime.concurrency.initial_sync import InitialSync
from stepwell.runtime.concurrency.leases import SLOT_LABEL, Holder, LeaseKey, holders_in, lease_key_of, write_holders
from stepwell.runtime.concurrency.stopping import LOOK_FOR_PODS_SECONDS, until_stopped
from stepwell.runtime.concurrency.wait_queue import Answer, Availability, Request, WaitQueue
from stepwell.runtime.services import Services
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.lookups import cancel_run, read_unfinished
from stepwell.runtime.store import StoreError
from stepwell.runtime.tasks import log_retry, with_retries
from stepwell.runtime.work_queue import WorkQueue

logger = logging.getLogger("stepwell")
_QUIET_FAILURES = 3
_YIELD_SECONDS = 0.1
_RECHECK_SECONDS = 30


class UnfinishedRun(Protocol):
    @property
    def resource(self) -> Object: ...

    @property
    def ledger(self) -> Ledger: ...

    def is_busy_with(self, step: str) -> bool: ...


class KeyAddress(NamedTuple):
    """How a signal names a run."""

    namespace: str
    workflow: str
    key: str


class Semaphores:
    def __init__(self, services: Services, sync: InitialSync, find_run: Callable[[str], UnfinishedRun | None]) -> None:
        """`find_run` takes a UID."""
        self._services, self._sync, self._find_run = services, sync, find_run
        self._queues: dict[tuple[str, str], dict[str, WaitQueue]] = {}
        """By namespace and key, and then by Lease."""
        self.on_change: Callable[[KeyAddress], None] = lambda _: None
        """Told of the keys whose holder may have changed."""
        self.is_loaded = self._has_begun_loading = False
        self._loading = asyncio.Lock()
        self._work: WorkQueue[WaitQueue] = WorkQueue(services.tasks, self._reconcile, self._on_error, self._on_idle)
        self._rechecks: WorkQueue[WaitQueue] = WorkQueue(services.tasks, self._recheck, self._on_error)
        # These are by the UID of a run.
        self._held: dict[str, dict[tuple[Holder, LeaseKey], WaitQueue]] = {}
        self._own_request: dict[str, Request | None] = {}
        self._replaced: set[str] = set()
        self._ancestors: dict[str, frozenset[Holder]] = {}
        self._stopping: dict[Holder, asyncio.Task[None]] = {}
        """Their runs have ended or are gone, and their work has yet to stop. Each is looked at when its task ends."""

    def ask(self, request: Request) -> None:
        queue = self._queue_for(request.lease_key)
        queue.requests[request.holder] = request
        self._work.add(queue)

    def withdraw(self, request: Request) -> None:
        """Wait no longer. A permit that was granted stays held."""
        queue = self._queues.get((request.lease_key.namespace, request.lease_key.key), {}).get(request.lease_key.lease)
        if queue and queue.requests.get(request.holder) is request:
            del queue.requests[request.holder]
            queue.left_by.add(request.holder.workflow)
            self._work.add(queue)

    def ask_for_run(self, run: Ref, request: Request | None) -> Answer | None:
        """What a Pending run needs now, which changes if its Workflow does. None until there is an answer."""
        earlier = self._own_request.setdefault(run.uid, None)
        if earlier and earlier == request:
            return earlier.answer
        self._own_request[run.uid] = request
        if earlier:
            self.withdraw(earlier)
        if request:
            self.ask(request)
        return None

    def release_unneeded(self, run: Ref) -> None:
        """Free the permits that the run's stored state no longer needs."""
        for (holder, _), queue in list(self._held.get(run.uid, {}).items()):
            if (known := self._find_run(run.uid)) and self._is_done(queue, holder, known):
                self._free(queue, holder)
                self._work.add(queue)

    def forget(self, run: Ref, stops: Mapping[asyncio.Task[None], str]) -> None:
        """The run has ended, or is deleted. Each of `stops` ends once that step's work has stopped."""
        self.drop_request(run)
        for (holder, _), queue in list(self._held.get(run.uid, {}).items()):
            if awaited := [task for task, step in stops.items() if holder.step in ("", step)]:
                self._keep(queue, holder, until_stopped(awaited))
            elif holder not in self._stopping:
                self._free(queue, holder)
                self._work.add(queue)

    def drop_request(self, run: Ref) -> None:
        """The run waits here no longer. It keeps the permits that it holds, as when it moves to another shard."""
        self._replaced.discard(run.uid)
        self._ancestors.pop(run.uid, None)
        if request := self._own_request.pop(run.uid, None):
            self.withdraw(request)

    def observe_lease(self, lease: Object, deleted: bool) -> None:
        """Shards watch the Leases, since others change them too."""
        self.begin_loading()
        lease_key = lease_key_of(lease)
        if queue := self._queues.get((lease_key.namespace, lease_key.key), {}).get(lease_key.lease):
            has_changed = queue.lease is not None if deleted else queue.is_older_than(lease)
            # While the key is reconciled, the copy in memory is about to change.
            if has_changed or (deleted and self._work.task_of(queue)):
                queue.must_reread = True
                self._work.add(queue)

    def _keep(self, queue: WaitQueue, holder: Holder, until: Coroutine[None, None, None]) -> None:
        """A Pod takes a while to go, and the next holder must not overlap it."""
        self._stopping[holder] = task = self._services.tasks.spawn(until)
        task.add_done_callback(lambda _: self._work.add(self._queue_for(queue.lease_key)))

    def holder_at(self, address: KeyAddress) -> Ref | None:
        """The earliest holder that is not being cancelled, or else one that is."""
        held = (holder for queue in self._queues_at(address) for holder in queue.holders)
        found = [each for each in held if not each.step and each.workflow == address.workflow]
        elsewhere = {uid for queue in self._queues_at(address) for uid in queue.elsewhere}
        alive = (each for each in found if self._find_run(each.uid) or each.uid in elsewhere)
        holder = min(alive, key=self._is_ending, default=None)
        return Ref(address.namespace, holder.run, holder.uid) if holder else None

    def is_awaited(self, address: KeyAddress) -> bool:
        waiting = (holder for queue in self._queues_at(address) for holder in queue.requests)
        return any(not holder.step and holder.workflow == address.workflow for holder in waiting)

    def addresses_of(self, run: Ref) -> Iterator[KeyAddress]:
        held = self._held.get(run.uid, {})
        return (
            KeyAddress(run.namespace, holder.workflow, lease_key.key) for holder, lease_key in held if not holder.step
        )

    async def until_synced(self, namespace: str) -> None:
        """Until each run that exists now, and wants a key, holds it or waits for it."""
        await self._load()
        await self._sync.until_asked(namespace)

    def begin_loading(self) -> None:
        """So that permits which an earlier operator granted are freed as their holders end."""
        if not self._has_begun_loading:
            self._has_begun_loading = True
            self._services.tasks.spawn(with_retries("list Leases", self._load))

    async def _load(self) -> None:
        await self._sync.until_listed()
        if not self.is_loaded:
            async with self._loading:
                if not self.is_loaded:
                    await self._read_leases()

    async def sweep(self) -> None:
        """Free the permits of runs that ended while no operator could."""
        async with self._loading:
            await self._read_leases()

    def close(self) -> None:
        self._work.close()
        self._rechecks.close()

    async def _read_leases(self) -> None:
        async for lease in self._services.store.scan(LEASE, label=SLOT_LABEL):
            if not self._is_concerned(lease_key := lease_key_of(lease), lease):
                continue
            (queue := self._queue_for(lease_key)).elsewhere.clear()
            if not self.is_loaded:
                self._adopt_lease(queue, lease)
            elif queue.is_older_than(lease):
                queue.must_reread = True
            self._work.add(queue)
        self.is_loaded = True

    def _is_concerned(self, lease_key: LeaseKey, lease: Object) -> bool:
        has_holder = any(self._find_run(holder.uid) for holder in holders_in(lease))
        return has_holder or self._services.shard.owns_key(lease_key.namespace, lease_key.key)

    def _queue_for(self, lease_key: LeaseKey) -> WaitQueue:
        fresh = WaitQueue(lease_key, must_reread=not self._services.shard.is_alone)
        return self._queues.setdefault((lease_key.namespace, lease_key.key), {}).setdefault(lease_key.lease, fresh)

    def _queues_at(self, address: KeyAddress) -> list[WaitQueue]:
        return list(self._queues.get((address.namespace, address.key), {}).values())

    async def _reconcile(self, queue: WaitQueue) -> None:
        try:
            await self._grant_permits(queue)
        except Exception:
            queue.must_reread = True
            raise
        finally:
            for workflow in {each.workflow for each in (*queue.holders, *queue.requests)} | queue.left_by:
                self.on_change(KeyAddress(queue.lease_key.namespace, workflow, queue.lease_key.key))
            queue.left_by.clear()

    def _on_idle(self, queue: WaitQueue) -> None:
        lease_key = queue.lease_key
        if queue.elsewhere:
            self._rechecks.add_after(queue, _RECHECK_SECONDS)
        else:
            self._rechecks.cancel_timer(queue)
        if not queue.holders and not queue.requests:
            del (queues := self._queues[lease_key.namespace, lease_key.key])[lease_key.lease]
            if not queues:
                del self._queues[lease_key.namespace, lease_key.key]

    async def _recheck(self, queue: WaitQueue) -> None:
        """Another shard's leader may have died between storing an ending and freeing the permit."""
        if queue.elsewhere:
            queue.elsewhere.clear()
            queue.must_reread = True
            self._work.add(queue)

    def _on_error(self, queue: WaitQueue, error: Exception, failures: int) -> None:
        if not isinstance(error, StoreError):
            log_retry(f"update Lease {queue.lease_key.lease}", error)
        elif failures > _QUIET_FAILURES:
            message = f"cannot hand out the concurrency key's slots (Lease {queue.lease_key.lease}): {error}"
            logger.warning("%s", message, extra={"namespace": queue.lease_key.namespace})
            answer = Answer(Availability.UNKNOWN, f"{message}; check the operator's rights and the quota on Leases")
            for request in queue.requests.values():
                if request.holder not in queue.holders:
                    request.tell(answer)

    async def _grant_permits(self, queue: WaitQueue) -> None:
        store, lease_key = self._services.store, queue.lease_key
        await self._load()
        self._work.mark_clean(queue)
        # A request counts only once every run that was known before it has had the chance to make its own.
        early = set(queue.requests)
        awaited = await self._sync.until_asked(lease_key.namespace) if early else set()
        requests = [each for each in queue.requests.values() if each.holder in early or each.holder.uid in awaited]
        await self._refresh(queue)
        if self._must_yield(queue, requests):
            queue.lease = await write_holders(store, lease_key, queue.lease, list(queue.holders))
            await asyncio.sleep(_YIELD_SECONDS)
            await self._refresh(queue)
        waiting = queue.waiting(requests)
        await self._find_ancestors(waiting[len(queue.admissible(waiting)) :])
        for holder, newcomer in queue.replaced(queue.waiting(requests), self._cannot_be_replaced).items():
            await self._cancel(lease_key.namespace, holder, newcomer)
        # A replaced run must not start, but one that has started needs permits for its `finally` steps.
        eligible = [each for each in requests if each.holder.step or each.holder.uid not in self._replaced]
        admitted = queue.admissible(queue.waiting(eligible))
        queue.lease = await write_holders(store, lease_key, queue.lease, [*queue.holders, *admitted])
        for holder in admitted:
            self._hold(queue, holder)
            if holder not in queue.requests:
                self._work.add(queue)
        # After a change during the write, the next reconciliation has a better answer for those who wait.
        has_room = bool(queue.admissible(waiting := queue.waiting(requests)))
        if any(holder in self._stopping for holder in queue.holders):
            waiting = [each for each in waiting if each.policy != "Skip"]  # A run that is over is no reason to skip.
        queue.answer([] if has_room else waiting, self._is_backfill)

    async def _find_ancestors(self, requests: list[Request]) -> None:
        for request in requests:
            uid = request.holder.uid
            if (run := self._find_run(uid)) and "parent" in run.resource["spec"]:
                if (found := self._ancestors.get(uid)) is None:
                    found = await waiting_ancestors(self._services.store, run.resource)
                    if self._find_run(uid):
                        self._ancestors[uid] = found
                request.ancestors = found

    async def _refresh(self, queue: WaitQueue) -> None:
        if queue.must_reread:
            queue.must_reread = False
            lease = await self._services.store.get(LEASE, queue.lease_key.namespace, queue.lease_key.lease)
            self._adopt_lease(queue, lease)
        for holder in list(queue.holders):
            if await self._has_ended(queue, holder):
                self._free(queue, holder)
        queue.elsewhere &= {holder.uid for holder in queue.holders}

    def _must_yield(self, queue: WaitQueue, requests: list[Request]) -> bool:
        """A shard that passed each permit straight to its own steps would starve those of the others."""
        if self._services.shard.is_alone or not any(each.holder.step for each in queue.waiting(requests)):
            return False
        return any(holder not in queue.holders for holder in holders_in(queue.lease))

    def _adopt_lease(self, queue: WaitQueue, lease: Object | None) -> None:
        """This shard's holders stay, so that a Lease which somebody deleted is made again."""
        queue.lease, stored = lease, holders_in(lease)
        if not self._services.shard.is_alone:
            for holder in queue.holders.keys() - stored:
                if not self._find_run(holder.uid) and holder not in self._stopping:
                    self._free(queue, holder)
        for holder in stored:
            self._hold(queue, holder)

    def _hold(self, queue: WaitQueue, holder: Holder) -> None:
        queue.holders[holder] = None
        self._held.setdefault(holder.uid, {})[holder, queue.lease_key] = queue

    def _free(self, queue: WaitQueue, holder: Holder) -> None:
        if holder in queue.holders:
            self._stopping.pop(holder, None)
            del queue.holders[holder], self._held[holder.uid][holder, queue.lease_key]
            if not self._held[holder.uid]:
                del self._held[holder.uid]

    def _is_done(self, queue: WaitQueue, holder: Holder, run: UnfinishedRun) -> bool:
        if holder.step:
            return run.ledger.state.step(holder.step).has_ended and not run.is_busy_with(holder.step)
        # It was granted this permit, but its Workflow changed before it could start.
        request = self._own_request.get(holder.uid)
        return holder.uid in self._own_request and (request is None or request.lease_key != queue.lease_key)

    async def _has_ended(self, queue: WaitQueue, holder: Holder) -> bool:
        if known := self._find_run(holder.uid):
            return self._is_done(queue, holder, known)
        if (holder in self._stopping and not self._stopping[holder].done()) or holder.uid in queue.elsewhere:
            return False
        if run := await read_unfinished(self._services.store, Ref(queue.lease_key.namespace, holder.run, holder.uid)):
            if not self._services.shard.owns(run):
                queue.elsewhere.add(holder.uid)
            return False
        # It may have been deleted on another shard, or while no operator led.
        owners = (await self._services.running_jobs(queue.lease_key.namespace, holder.run)).values()
        if holder.uid in owners or None in owners:
            self._keep(queue, holder, asyncio.sleep(LOOK_FOR_PODS_SECONDS))
            return False
        return True

    def _is_ending(self, holder: Holder) -> bool:
        run = self._find_run(holder.uid)
        is_cancelled = holder.uid in self._replaced or bool(run and run.resource["spec"].get("cancel"))
        return is_cancelled or holder in self._stopping

    def _is_backfill(self, holder: Holder) -> bool:
        """One leader has all the runs of a key, so the Lease need not say."""
        run = self._find_run(holder.uid)
        return bool(run and run.resource["spec"].get("backfill"))

    def _cannot_be_replaced(self, holder: Holder) -> bool:
        return self._is_ending(holder) or self._is_backfill(holder)

    async def _cancel(self, namespace: str, holder: Holder, newcomer: Holder) -> None:
        note = f"replaced by {newcomer}, which has the same concurrency key"
        # After a conflict the key is reconciled again, since the newcomer may have left.
        if run := await self._services.store.get_same(RUN, Ref(namespace, holder.run, holder.uid)):
            await cancel_run(self._services.store, run, note)
        if self._find_run(holder.uid):
            self._replaced.add(holder.uid)
