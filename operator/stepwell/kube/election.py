"""Chooses one leader among the replicas, by a Lease. Time is measured here, so clocks need not agree."""

import asyncio
import contextlib
import logging

from stepwell.api.durations import format_time
from stepwell.api.names import GROUP, LEASE
from stepwell.api.values import Object
from stepwell.runtime.ports import Clock, ConflictError, Store, StoreError

logger = logging.getLogger("stepwell")

LEASE_SECONDS = 15
ACT_SECONDS = 10
"""How long a renewal lets the leader act. The rest of the Lease is its time to stop."""
_RENEW_SECONDS = 2
_LOOK_SECONDS = 0.5
_CALL_SECONDS = 3
_ADDRESS = f"{GROUP}/worker-address"


class Election:
    def __init__(self, store: Store, clock: Clock, namespace: str, name: str, identity: str, address: str = "") -> None:
        """`address` is where this replica serves workers, for the standbys to find while it leads."""
        self._address, self._seen_address = address, ""
        self._store, self._clock = store, clock
        self._namespace, self._name, self.identity = namespace, name, identity
        self._seen: Object = {}
        self._seen_at = self._may_act_until = 0.0
        self.problem: str | None = "the Lease has not been read yet"
        """Why this replica could not take over now."""

    @property
    def leaders_address(self) -> str | None:
        """Where another replica that holds the Lease serves workers."""
        holder = self._seen.get("holderIdentity")
        return self._seen_address or None if holder and holder != self.identity else None

    async def win(self) -> None:
        while not await self._try_to_claim():  # noqa: ASYNC110 - a Lease that runs out gives no event
            await asyncio.sleep(_LOOK_SECONDS)

    async def hold(self) -> None:
        """Returns once this replica may no longer act."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(self._may_act_until) as limit:
                while True:
                    await asyncio.sleep(_RENEW_SECONDS)
                    if await self._try_to_claim():
                        limit.reschedule(self._may_act_until)
                    elif self._seen.get("holderIdentity") != self.identity:
                        return

    async def resign(self) -> None:
        """If this fails, the Lease simply runs out."""
        with contextlib.suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_CALL_SECONDS):
                lease = await self._store.get(LEASE, self._namespace, self._name)
                if lease and lease["spec"].get("holderIdentity") == self.identity:
                    await self._store.replace(LEASE, lease | {"spec": lease["spec"] | {"holderIdentity": ""}})

    async def _try_to_claim(self) -> bool:
        try:
            async with asyncio.timeout(_CALL_SECONDS):
                is_won = await self._claim()
        except ConflictError:
            is_won = False
        except (StoreError, TimeoutError) as error:
            problem = f"cannot use the Lease {self._namespace}/{self._name}: {str(error) or 'timed out'}"
            if problem != self.problem:
                logger.warning("%s", problem)
            self.problem = problem
            return False
        self.problem = None
        return is_won

    async def _claim(self) -> bool:
        loop = asyncio.get_running_loop()
        lease = await self._store.get(LEASE, self._namespace, self._name)
        began = loop.time()
        # A Lease that has been deleted is waited out like any other: its holder does not know yet.
        if lease is not None and lease.get("spec", {}) != self._seen:
            self._seen, self._seen_at = lease.get("spec", {}), began
        metadata: Object = lease["metadata"] if lease else {"namespace": self._namespace, "name": self._name}
        annotations = metadata.get("annotations") or {}
        self._seen_address = annotations.get(_ADDRESS, "")
        holder = self._seen.get("holderIdentity")
        is_held = holder and began < self._seen_at + self._seen.get("leaseDurationSeconds", LEASE_SECONDS)
        if is_held and holder != self.identity:
            return False
        now = format_time(self._clock(), "microseconds")
        spec = self._seen | {"holderIdentity": self.identity, "leaseDurationSeconds": LEASE_SECONDS, "renewTime": now}
        if holder != self.identity:
            spec |= {"acquireTime": now, "leaseTransitions": self._seen.get("leaseTransitions", -1) + 1}
        claimed = {"metadata": metadata | {"annotations": annotations | {_ADDRESS: self._address}}, "spec": spec}
        if lease is None:
            await self._store.create(LEASE, claimed)
        else:
            await self._store.replace(LEASE, lease | claimed)
        self._seen, self._seen_at, self._may_act_until = spec, loop.time(), began + ACT_SECONDS
        return True
