"""Reads Workflows as they are now, without asking the API server once for every run."""

import asyncio
from dataclasses import dataclass
from weakref import WeakValueDictionary

from cachetools import FIFOCache

from stepwell.api.durations import parse_duration
from stepwell.api.names import WORKFLOW, revision
from stepwell.api.values import Object
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import Store

_TRUSTED_FOR = parse_duration("2s")
_KEPT = 64


@dataclass(frozen=True)
class _Read:
    number: int
    at: int
    workflow: Object | None


class WorkflowCache:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._begun = 0
        self._latest: FIFOCache[tuple[str, str], _Read] = FIFOCache(_KEPT)
        self._locks: WeakValueDictionary[tuple[str, str], asyncio.Lock] = WeakValueDictionary()

    async def get(self, namespace: str, name: str, at_least: int | None = None) -> Object | None:
        """No older than this call, or than the version `at_least`. Those who wait together share a read."""
        address, asked_after = (namespace, name), self._begun
        latest = self._latest.get(address)
        recent = latest.workflow if latest and self._clock() - latest.at < _TRUSTED_FOR else None
        if at_least and recent and revision(recent) >= at_least:
            return recent
        async with self._locks.setdefault(address, asyncio.Lock()):
            if (latest := self._latest.get(address)) is None or latest.number <= asked_after:
                self._begun += 1
                latest = _Read(self._begun, self._clock(), await self._store.get(WORKFLOW, namespace, name))
                self._latest[address] = latest
        return latest.workflow
