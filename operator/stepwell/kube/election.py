"""Elects one leader among the replicas, with a Lease. Each replica times the Lease itself, so clocks may differ."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from stepwell.api.durations import format_time
from stepwell.api.names import LEASE, annotations_of
from stepwell.api.values import Object
from stepwell.kube.shard_leases import ADDRESS, LEASE_SECONDS, ShardLeases
from stepwell.runtime.ports import Clock
from stepwell.runtime.shard import Shard
from stepwell.runtime.store import ConflictError, Store, StoreError

logger = logging.getLogger("stepwell")

ACT_SECONDS = 10
"""How long a renewal lets the leader act. The rest of the Lease is its time to stop."""
_RENEW_SECONDS = 2
_TIMER_SLACK = 0.01
"""A timer may fire a little early."""
_RETRY_SECONDS = 0.5
_CALL_SECONDS = 3


class Election:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        namespace: str,
        name: str,
        identity: str,
        address: str = "",
        shard: Shard | None = None,
    ) -> None:
        """`address` is where this replica serves workers, for the standbys to find while it leads."""
        self._address, self._seen_address = address, ""
        self._store, self._clock = store, clock
        self._shard = shard or Shard()
        self._leases = ShardLeases(store, namespace, name, self._shard)
        self._namespace, self._name, self.identity = namespace, self._leases.name(self._shard.index), identity
        self.is_outdated = False
        """Whether the installation's number of shards differs from this replica's, or is being changed."""
        self._seen: Object = {}
        self._seen_at = self._may_act_until = 0.0
        self.problem: str | None = "the Lease has not been read yet"
        """Why this replica could not take over now."""

    @property
    def leaders_address(self) -> str | None:
        """Where another replica that holds the Lease serves workers."""
        holder = self._seen.get("holderIdentity")
        return self._seen_address or None if holder and holder != self.identity else None

    async def address_of(self, shard: int) -> str | None:
        """Raises StoreError."""
        return self.leaders_address if shard == self._shard.index else await self._leases.address_of(shard)

    async def acquire(self) -> None:
        while not await self._try_acquire_or_renew():
            if not self._shard.is_first and self.is_outdated and self._seen.get("holderIdentity") == self.identity:
                await self.release()
            await asyncio.sleep(_RETRY_SECONDS)

    async def hold(self) -> None:
        """Returns once this replica may no longer act, or is outdated and has a few seconds left to hand over."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(self._may_act_until) as limit:
                while True:
                    await asyncio.sleep(_RENEW_SECONDS)
                    if await self._try_acquire_or_renew():
                        limit.reschedule(self._may_act_until)
                    elif self.is_outdated or self._seen.get("holderIdentity") != self.identity:
                        return

    async def hold_or_halt(self, halt: Callable[[], None]) -> None:
        """As `hold`, but a timer calls `halt` the moment that the right to act runs out.

        `hold` takes several turns of the loop to return. A leader that wakes from a freeze would use them to start
        work that its successor has long finished.
        """
        loop, lapsed = asyncio.get_running_loop(), asyncio.timeout(None)
        timer: asyncio.TimerHandle

        def check() -> None:
            nonlocal timer
            if loop.time() < self._may_act_until - _TIMER_SLACK:
                timer = loop.call_at(self._may_act_until, check)
            else:
                halt()
                lapsed.reschedule(0)

        timer = loop.call_at(self._may_act_until, check)
        try:
            with contextlib.suppress(TimeoutError):
                async with lapsed:
                    await self.hold()
        finally:
            timer.cancel()

    async def release(self) -> None:
        """If this fails, the Lease simply expires."""
        with contextlib.suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_CALL_SECONDS):
                lease = await self._store.get(LEASE, self._namespace, self._name)
                if lease and lease["spec"].get("holderIdentity") == self.identity:
                    await self._store.replace(LEASE, lease | {"spec": lease["spec"] | {"holderIdentity": ""}})

    async def _try_acquire_or_renew(self) -> bool:
        try:
            async with asyncio.timeout(_CALL_SECONDS):
                is_leader = await self._acquire_or_renew()
        except ConflictError:
            is_leader = False
        except (StoreError, TimeoutError) as error:
            problem = f"cannot use the Lease {self._namespace}/{self._name}: {str(error) or 'timed out'}"
            if problem != self.problem:
                logger.warning("%s", problem)
            self.problem = problem
            return False
        self.problem = None
        return is_leader

    async def _acquire_or_renew(self) -> bool:
        loop = asyncio.get_running_loop()
        lease = await self._store.get(LEASE, self._namespace, self._name)
        began = loop.time()
        # A deleted Lease must still expire, because its holder does not know yet that it is gone.
        if lease is not None and lease.get("spec", {}) != self._seen:
            self._seen, self._seen_at = lease.get("spec", {}), began
        metadata: Object = lease["metadata"] if lease else {"namespace": self._namespace, "name": self._name}
        annotations = annotations_of(lease) if lease else {}
        self._seen_address = annotations.get(ADDRESS, "")
        holder = self._seen.get("holderIdentity")
        is_held = holder and began < self._seen_at + self._seen.get("leaseDurationSeconds", LEASE_SECONDS)
        if is_held and holder != self.identity:
            return False
        if self._shard.is_first:
            annotations = await self._leases.next_annotations(annotations, is_renewal=holder == self.identity)
        elif holder != self.identity and not self._note_shard_count(await self._leases.is_count_current()):
            return False
        now = format_time(self._clock(), "microseconds")
        spec = self._seen | {"holderIdentity": self.identity, "leaseDurationSeconds": LEASE_SECONDS, "renewTime": now}
        if holder != self.identity:
            spec |= {"acquireTime": now, "leaseTransitions": self._seen.get("leaseTransitions", -1) + 1}
        claimed = {"metadata": metadata | {"annotations": annotations | {ADDRESS: self._address}}, "spec": spec}
        if lease is None:
            await self._store.create(LEASE, claimed)
        else:
            await self._store.replace(LEASE, lease | claimed)
        self._seen, self._seen_at = spec, loop.time()
        leases = self._leases
        is_current = leases.has_own_count(annotations) if self._shard.is_first else await leases.is_count_current()
        if not self._note_shard_count(is_current):
            return False
        self._may_act_until = began + ACT_SECONDS
        return True

    def _note_shard_count(self, is_current: bool) -> bool:
        if not is_current and not self.is_outdated:
            logger.info("waiting for the installation to have %d shard(s)", self._shard.count)
        self.is_outdated = not is_current
        return is_current
