"""Hands out the slots of concurrency keys, to runs and to steps.

A holder is in its key's Lease before it starts, and stays there until its ending is stored and its work has stopped.
Only a holder's own shard knows more of it than the Lease says.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterator, Mapping
from typing import NamedTuple, Protocol

from stepwell.api.names import LEASE, Ref, revision
from stepwell.api.values import Object
from stepwell.runtime.concurrency.initial_sync import InitialSync
from stepwell.runtime.concurrency.leases import Holder, Slot, holders_in, scan_leases, slot_of, write_holders
from stepwell.runtime.concurrency.stopping import LOOK_FOR_PODS_SECONDS, until_stopped
from stepwell.runtime.concurrency.wait_queue import Answer, Line, Request, Verdict
from stepwell.runtime.services import Services
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.lookups import cancel_run, read_unfinished
from stepwell.runtime.store import ConflictError, NotFoundError, StoreError
from stepwell.runtime.tasks import backoff_seconds, with_retries

logger = logging.getLogger("stepwell")
_QUIET_FAILURES = 3
_GIVE_WAY_SECONDS = 0.1
_RECHECK_SECONDS = 30


class UnfinishedRun(Protocol):
    resource: Object
    ledger: Ledger

    def is_busy_with(self, step: str) -> bool: ...


class KeyAddress(NamedTuple):
    """How a signal names a run."""

    namespace: str
    workflow: str
    key: str


class Semaphores:
    def __init__(self, services: Services, roll: InitialSync, find_run: Callable[[str], UnfinishedRun | None]) -> None:
        """`find_run` takes a UID."""
        self._services, self._roll, self._find_run = services, roll, find_run
        self._lines: dict[tuple[str, str], dict[str, Line]] = {}
        """By namespace and key, and then by Lease."""
        self.on_change: Callable[[KeyAddress], None] = lambda _: None
        """Told of the keys whose holder may have changed."""
        self.is_loaded = self._has_begun_loading = False
        self._loading = asyncio.Lock()
        self._is_open = True
        # These are by the UID of a run.
        self._held: dict[str, dict[tuple[Holder, Slot], Line]] = {}
        self._own_request: dict[str, Request | None] = {}
        self._replaced: set[str] = set()
        self._stopping: dict[Holder, asyncio.Task[None]] = {}
        """Their runs have ended or are gone, and their work has yet to stop. Each is looked at when its task ends."""

    def ask(self, request: Request) -> None:
        line = self._line(request.slot)
        line.requests[request.holder] = request
        self._stir(line)

    def withdraw(self, request: Request) -> None:
        """Wait no longer. A slot that was granted stays held."""
        line = self._lines.get((request.slot.namespace, request.slot.key), {}).get(request.slot.lease)
        if line and line.requests.get(request.holder) is request:
            del line.requests[request.holder]
            line.left_by.add(request.holder.workflow)
            self._stir(line)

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

    def settle(self, run: Ref) -> None:
        """Free the slots that the run's stored state no longer needs."""
        for (holder, _), line in list(self._held.get(run.uid, {}).items()):
            if (known := self._find_run(run.uid)) and self._is_done(line, holder, known):
                self._free(line, holder)
                self._stir(line)

    def forget(self, run: Ref, stops: Mapping[asyncio.Task[None], str]) -> None:
        """The run has ended, or is deleted. Each of `stops` ends once that step's work has stopped."""
        self._replaced.discard(run.uid)
        if request := self._own_request.pop(run.uid, None):
            self.withdraw(request)
        for (holder, _), line in list(self._held.get(run.uid, {}).items()):
            if awaited := [task for task, step in stops.items() if holder.step in ("", step)]:
                self._keep(line, holder, until_stopped(awaited))
            elif holder not in self._stopping:
                self._free(line, holder)
                self._stir(line)

    def let_go(self, run: Ref) -> None:
        """The run has gone to another shard, with the slots that it holds."""
        self._replaced.discard(run.uid)
        if request := self._own_request.pop(run.uid, None):
            self.withdraw(request)

    def observe_lease(self, lease: Object, deleted: bool) -> None:
        """Shards watch the Leases, since others change them too."""
        self.begin_loading()
        slot = slot_of(lease)
        if line := self._lines.get((slot.namespace, slot.key), {}).get(slot.lease):
            is_news = (
                line.lease is not None if deleted else line.lease is None or revision(lease) > revision(line.lease)
            )
            # During a turn, the line's own copy is about to change.
            if is_news or (deleted and line.task):
                line.must_reread = True
                self._stir(line)

    def _keep(self, line: Line, holder: Holder, until: Coroutine[None, None, None]) -> None:
        """A Pod takes a while to go, and the next holder must not overlap it."""
        self._stopping[holder] = task = self._services.tasks.spawn(until)
        task.add_done_callback(lambda _: self._stir(self._line(line.slot)))

    def holder_at(self, address: KeyAddress) -> Ref | None:
        """The earliest holder that is not being cancelled, or else one that is."""
        held = (holder for line in self._lines_at(address) for holder in line.holders)
        found = [each for each in held if not each.step and each.workflow == address.workflow]
        elsewhere = {uid for line in self._lines_at(address) for uid in line.elsewhere}
        alive = (each for each in found if self._find_run(each.uid) or each.uid in elsewhere)
        holder = min(alive, key=self._is_ending, default=None)
        return Ref(address.namespace, holder.run, holder.uid) if holder else None

    def is_awaited(self, address: KeyAddress) -> bool:
        waiting = (holder for line in self._lines_at(address) for holder in line.requests)
        return any(not holder.step and holder.workflow == address.workflow for holder in waiting)

    def addresses_of(self, run: Ref) -> Iterator[KeyAddress]:
        held = self._held.get(run.uid, {})
        return (KeyAddress(run.namespace, holder.workflow, slot.key) for holder, slot in held if not holder.step)

    async def look_for(self, address: KeyAddress) -> None:
        """Until each run that exists now, and wants that key, holds it or waits for it."""
        await self._load()
        await self._roll.placed(address.namespace)

    def begin_loading(self) -> None:
        """So that slots which an earlier operator granted are freed as their holders end."""
        if not self._has_begun_loading:
            self._has_begun_loading = True
            self._services.tasks.spawn(with_retries("list Leases", self._load))

    async def _load(self) -> None:
        await self._roll.listed()
        if not self.is_loaded:
            async with self._loading:
                if not self.is_loaded:
                    await self._read_leases()

    async def sweep(self) -> None:
        """Free the slots of runs that ended while no operator could."""
        async with self._loading:
            await self._read_leases()

    def close(self) -> None:
        self._is_open = False
        for line in (line for lines in self._lines.values() for line in lines.values()):
            for pending in (line.task, line.recheck):
                if pending:
                    pending.cancel()

    async def _read_leases(self) -> None:
        async for slot, lease in scan_leases(self._services.store):
            if not self._is_concerned(slot, lease):
                continue
            (line := self._line(slot)).elsewhere.clear()
            if not self.is_loaded:
                self._take_in(line, lease)
            elif line.lease is None or revision(lease) > revision(line.lease):
                line.must_reread = True
            self._stir(line)
        self.is_loaded = True

    def _is_concerned(self, slot: Slot, lease: Object) -> bool:
        has_holder = any(self._find_run(holder.uid) for holder in holders_in(lease))
        return has_holder or self._services.shard.owns_key(slot.namespace, slot.key)

    def _line(self, slot: Slot) -> Line:
        fresh = Line(slot, must_reread=not self._services.shard.is_alone)
        return self._lines.setdefault((slot.namespace, slot.key), {}).setdefault(slot.lease, fresh)

    def _lines_at(self, address: KeyAddress) -> list[Line]:
        return list(self._lines.get((address.namespace, address.key), {}).values())

    def _stir(self, line: Line) -> None:
        line.is_dirty = True
        if line.task is None and self._is_open:
            line.task = self._services.tasks.spawn(self._serve(line))

    async def _serve(self, line: Line) -> None:
        failures, slot = 0, line.slot
        while line.is_dirty:
            try:
                await self._take_turn(line)
                failures = 0
            except StoreError as error:
                line.is_dirty = line.must_reread = True
                failures += 1
                if failures > _QUIET_FAILURES and not isinstance(error, ConflictError | NotFoundError):
                    self._complain(line, error)
                await asyncio.sleep(backoff_seconds(failures - 1))
            for workflow in {each.workflow for each in (*line.holders, *line.requests)} | line.left_by:
                self.on_change(KeyAddress(slot.namespace, workflow, slot.key))
            line.left_by.clear()
        line.task = None
        if line.recheck:
            line.recheck.cancel()
        if line.elsewhere:
            line.recheck = asyncio.get_running_loop().call_later(_RECHECK_SECONDS, self._recheck, line)
        if not line.holders and not line.requests:
            del (lines := self._lines[slot.namespace, slot.key])[slot.lease]
            if not lines:
                del self._lines[slot.namespace, slot.key]

    def _recheck(self, line: Line) -> None:
        """Another shard's leader may have died between storing an ending and freeing the slot."""
        line.elsewhere.clear()
        line.must_reread = True
        self._stir(line)

    def _complain(self, line: Line, error: StoreError) -> None:
        message = f"cannot hand out the concurrency key's slots (Lease {line.slot.lease}): {error}"
        logger.warning("%s", message, extra={"namespace": line.slot.namespace})
        for request in line.requests.values():
            if request.holder not in line.holders:
                request.tell(Answer(Verdict.UNKNOWN, f"{message}; check the operator's rights and the quota on Leases"))

    async def _take_turn(self, line: Line) -> None:
        store, slot = self._services.store, line.slot
        await self._load()
        line.is_dirty = False
        # A request counts only once every run that was known before it has had the chance to make its own.
        early = set(line.requests)
        awaited = await self._roll.placed(slot.namespace) if early else set()
        requests = [each for each in line.requests.values() if each.holder in early or each.holder.uid in awaited]
        await self._refresh(line)
        if self._must_give_way(line, requests):
            line.lease = await write_holders(store, slot, line.lease, list(line.holders))
            await asyncio.sleep(_GIVE_WAY_SECONDS)
            await self._refresh(line)
        for holder, newcomer in line.replaced(line.waiting(requests), self._is_ending).items():
            await self._cancel(slot.namespace, holder, newcomer)
        # A replaced run must not start, but one that has started needs slots for its `finally` steps.
        eligible = [each for each in requests if each.holder.step or each.holder.uid not in self._replaced]
        admitted = line.admissible(line.waiting(eligible))
        line.lease = await write_holders(store, slot, line.lease, [*line.holders, *admitted])
        for holder in admitted:
            self._hold(line, holder)
            line.is_dirty |= holder not in line.requests
        # After a change during the write, the next turn has a truer answer for those who wait.
        has_room = bool(line.admissible(waiting := line.waiting(requests)))
        if any(holder in self._stopping for holder in line.holders):
            waiting = [each for each in waiting if each.policy != "Skip"]  # A run that is over is no reason to skip.
        line.answer([] if has_room else waiting)

    async def _refresh(self, line: Line) -> None:
        if line.must_reread:
            line.must_reread = False
            self._take_in(line, await self._services.store.get(LEASE, line.slot.namespace, line.slot.lease))
        for holder in list(line.holders):
            if await self._has_ended(line, holder):
                self._free(line, holder)
        line.elsewhere &= {holder.uid for holder in line.holders}

    def _must_give_way(self, line: Line, requests: list[Request]) -> bool:
        """A shard that passed each slot straight to its own steps would starve those of the others."""
        if self._services.shard.is_alone or not any(each.holder.step for each in line.waiting(requests)):
            return False
        return any(holder not in line.holders for holder in holders_in(line.lease))

    def _take_in(self, line: Line, lease: Object | None) -> None:
        """This shard's holders stay, so that a Lease which somebody deleted is made again."""
        line.lease, stored = lease, holders_in(lease)
        if not self._services.shard.is_alone:
            for holder in line.holders.keys() - stored:
                if not self._find_run(holder.uid) and holder not in self._stopping:
                    self._free(line, holder)
        for holder in stored:
            self._hold(line, holder)

    def _hold(self, line: Line, holder: Holder) -> None:
        line.holders[holder] = None
        self._held.setdefault(holder.uid, {})[holder, line.slot] = line

    def _free(self, line: Line, holder: Holder) -> None:
        if holder in line.holders:
            self._stopping.pop(holder, None)
            del line.holders[holder], self._held[holder.uid][holder, line.slot]
            if not self._held[holder.uid]:
                del self._held[holder.uid]

    def _is_done(self, line: Line, holder: Holder, run: UnfinishedRun) -> bool:
        if holder.step:
            return run.ledger.state.step(holder.step).has_ended and not run.is_busy_with(holder.step)
        # It was granted this slot, but its Workflow changed before it could start.
        request = self._own_request.get(holder.uid)
        return holder.uid in self._own_request and (request is None or request.slot != line.slot)

    async def _has_ended(self, line: Line, holder: Holder) -> bool:
        if known := self._find_run(holder.uid):
            return self._is_done(line, holder, known)
        if (holder in self._stopping and not self._stopping[holder].done()) or holder.uid in line.elsewhere:
            return False
        if run := await read_unfinished(self._services.store, Ref(line.slot.namespace, holder.run, holder.uid)):
            if not self._services.shard.owns(run):
                line.elsewhere.add(holder.uid)
            return False
        # It may have been deleted on another shard, or while no operator led.
        owners = (await self._services.running_jobs(line.slot.namespace, holder.run)).values()
        if holder.uid in owners or None in owners:
            self._keep(line, holder, asyncio.sleep(LOOK_FOR_PODS_SECONDS))
            return False
        return True

    def _is_ending(self, holder: Holder) -> bool:
        run = self._find_run(holder.uid)
        is_cancelled = holder.uid in self._replaced or bool(run and run.resource["spec"].get("cancel"))
        return is_cancelled or holder in self._stopping

    async def _cancel(self, namespace: str, holder: Holder, newcomer: Holder) -> None:
        note = f"replaced by {newcomer}, which has the same concurrency key"
        await cancel_run(self._services.store, Ref(namespace, holder.run, holder.uid), note)
        if self._find_run(holder.uid):
            self._replaced.add(holder.uid)
