"""Keeps replicas that were given different numbers of shards from leading at the same time.

The first shard's Lease holds the current number. Its holder changes that in two writes, and the other shards stop
between them. Those write their own Lease before they read the first, so at least one side sees the other.
"""

import asyncio

from stepwell.api.names import GROUP, LEASE, annotations_of
from stepwell.api.values import Object
from stepwell.runtime.shard import MOST_SHARDS, Shard
from stepwell.runtime.store import Store

LEASE_SECONDS = 15
ADDRESS = f"{GROUP}/worker-address"
_COUNT, _NEXT_COUNT = f"{GROUP}/shards", f"{GROUP}/next-shards"
_ADDRESS_SECONDS = 1


def _count_in(annotations: dict[str, str]) -> int:
    text = annotations.get(_COUNT, "1")
    return min(int(text), MOST_SHARDS) if text.isascii() and text.isdigit() else MOST_SHARDS


def _is_held(lease: Object | None) -> bool:
    return bool(lease and lease.get("spec", {}).get("holderIdentity"))


class ShardLeases:
    def __init__(self, store: Store, namespace: str, first_name: str, shard: Shard) -> None:
        self._store, self._namespace, self._first_name, self.shard = store, namespace, first_name, shard
        self._announced_at: float | None = None
        self._addresses: dict[int, tuple[float, str | None]] = {}

    def name(self, index: int) -> str:
        return f"{self._first_name}-shard-{index}" if index else self._first_name

    async def is_count_current(self) -> bool:
        """Whether the first shard's Lease has this replica's number of shards. For the other shards to call."""
        lease = await self._read(0)
        return self.has_own_count(annotations_of(lease) if lease else {})

    def has_own_count(self, annotations: dict[str, str]) -> bool:
        return _count_in(annotations) == self.shard.count and _NEXT_COUNT not in annotations

    async def next_annotations(self, annotations: dict[str, str], is_renewal: bool) -> dict[str, str]:
        """The annotations that the first shard's holder writes next, given those of its Lease."""
        count, now = _count_in(annotations), asyncio.get_running_loop().time()
        rest = {key: value for key, value in annotations.items() if key not in (_COUNT, _NEXT_COUNT)}
        if count != self.shard.count:
            is_announced = is_renewal and annotations.get(_NEXT_COUNT) == str(self.shard.count)
            self._announced_at = (self._announced_at or now) if is_announced else None
            has_run_out = self._announced_at is not None and now >= self._announced_at + LEASE_SECONDS
            if count > 1 and not (is_announced and (has_run_out or await self._are_released(count))):
                return annotations | {_NEXT_COUNT: str(self.shard.count)}
        return rest if self.shard.is_alone else rest | {_COUNT: str(self.shard.count)}

    async def address_of(self, index: int) -> str | None:
        """Where another shard's leader serves workers. Raises StoreError."""
        now = asyncio.get_running_loop().time()
        if index not in self._addresses or now >= self._addresses[index][0]:
            lease = await self._read(index)
            address = annotations_of(lease).get(ADDRESS) if lease and _is_held(lease) else None
            self._addresses[index] = now + _ADDRESS_SECONDS, address or None
        return self._addresses[index][1]

    async def _are_released(self, count: int) -> bool:
        # An upgrade to fewer shards takes away the right to read their Leases. Those must expire instead.
        leases = await asyncio.gather(*map(self._read, range(1, count)), return_exceptions=True)
        return not any(isinstance(lease, BaseException) or _is_held(lease) for lease in leases)

    async def _read(self, index: int) -> Object | None:
        return await self._store.get(LEASE, self._namespace, self.name(index))
