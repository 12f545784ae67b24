"""Limits how many actions, or Jobs, run at once, and shares the places fairly between namespaces and their runs."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from stepwell.api.names import Ref
from stepwell.engine.rules.effects import AttemptKind
from stepwell.runtime.services import Services

ACTIONS_AT_ONCE_PER_RUN = 256
ACTIONS_AT_ONCE_PER_NAMESPACE = 768
"""Or three quarters of the installation's cap, if that is more."""


@dataclass(eq=False)
class Place:
    pool: "Pool"
    run: Ref
    granted: asyncio.Event = field(default_factory=asyncio.Event)


class Pool:
    def __init__(self, total: int, per_namespace: float = math.inf, per_run: float = math.inf) -> None:
        self._total, self._per_namespace, self._per_run = total, per_namespace, per_run
        self._taken: set[Place] = set()
        self._running: Counter[str | Ref] = Counter()
        """By namespace, and by run."""
        # At each level, whoever has gone longest without a turn is first.
        self._waiting: dict[str, dict[Ref, dict[Place, None]]] = {}
        self.is_open = True

    def ask(self, run: Ref) -> Place:
        place = Place(self, run)
        self._waiting.setdefault(run.namespace, {}).setdefault(run, {})[place] = None
        self.fill()
        return place

    def occupy(self, run: Ref) -> Place:
        """For work that is running already, whether or not there is room."""
        self._grant(place := Place(self, run))
        return place

    def leave(self, place: Place) -> None:
        if place in self._taken:
            self._taken.remove(place)
            for owner in (place.run, place.run.namespace):
                self._running[owner] -= 1
                if not self._running[owner]:
                    del self._running[owner]
            self.fill()
        elif place in self._waiting.get(place.run.namespace, {}).get(place.run, {}):
            self._dequeue(place)

    def fill(self) -> None:
        while self._waiting and self.is_open and len(self._taken) < self._total and (place := self._next()):
            self._dequeue(place)
            self._grant(place)
            if runs := self._waiting.pop(place.run.namespace, None):
                self._waiting[place.run.namespace] = runs
                if places := runs.pop(place.run, None):
                    runs[place.run] = places

    def _next(self) -> Place | None:
        """From the namespace that has the least running."""
        for namespace in sorted(self._waiting, key=self._running.__getitem__):
            if self._running[namespace] < self._per_namespace:
                for run, places in self._waiting[namespace].items():
                    if self._running[run] < self._per_run:
                        return next(iter(places))
        return None

    def _grant(self, place: Place) -> None:
        self._taken.add(place)
        self._running.update((place.run, place.run.namespace))
        place.granted.set()

    def _dequeue(self, place: Place) -> None:
        runs = self._waiting[place.run.namespace]
        del runs[place.run][place]
        if not runs[place.run]:
            del runs[place.run]
        if not runs:
            del self._waiting[place.run.namespace]


class Capacity:
    def __init__(self, services: Services, recovered: Callable[[], Awaitable[None]]) -> None:
        """`recovered` returns once the Jobs that an earlier operator left have been counted."""
        self._services, self._recovered, caps = services, recovered, services.caps
        share = services.shard.share
        per_namespace = share(max(ACTIONS_AT_ONCE_PER_NAMESPACE, caps.actions * 3 // 4))
        self._pools = {AttemptKind.ACTION: Pool(share(caps.actions), per_namespace, ACTIONS_AT_ONCE_PER_RUN)}
        self._opening: asyncio.Task[None] | None = None
        self._is_closed = False
        if caps.jobs is not None:
            self._pools[AttemptKind.JOB] = Pool(share(caps.jobs))
            self._pools[AttemptKind.JOB].is_open = False

    def pool(self, kind: AttemptKind) -> Pool | None:
        """None if that kind of attempt has no cap."""
        pool = self._pools.get(kind)
        if pool and not pool.is_open and self._opening is None and not self._is_closed:
            self._opening = self._services.tasks.spawn(self._open(pool))
        return pool

    def close(self) -> None:
        self._is_closed = True
        for pool in self._pools.values():
            pool.is_open = False

    async def _open(self, pool: Pool) -> None:
        await self._recovered()
        pool.is_open = not self._is_closed
        pool.fill()
