"""How a run's history is offered to the mirror, which takes it whenever it can."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.run import RunState
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.storage.ledger import Ledger, OvertakenError
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import Store


@dataclass(frozen=True)
class History:
    resource: Object
    state: RunState
    facts: list[AnyFact] | None
    """The next facts that the mirror lacks; None if those facts are gone, and only the state remains."""
    definition: Object | None


@dataclass(slots=True)
class MirrorFeed:
    run: Ref
    seq: int
    """The run has at least this many stored facts."""
    confirm: Callable[[int], None]
    store: Store
    definitions: Definitions
    cached: tuple[Object, Ledger] | None = None
    """Saves a read. A mirror that falls behind drops it, so that an outage costs little memory."""

    async def read(self, after: int) -> History | None:
        """None if the run has been deleted."""
        known = self.cached
        while True:
            resource = known[0] if known else await self.store.get_same(RUN, self.run)
            if resource is None:
                return None
            with contextlib.suppress(OvertakenError):
                ledger = known[1] if known else await Ledger.load(self.store, resource)
                return await self._history(resource, ledger, after)
            known = None

    async def _history(self, resource: Object, ledger: Ledger, after: int) -> History:
        try:
            facts = await ledger.facts_after(self.store, self.run, after)
        except OvertakenError:
            raise
        except UnreadableError:
            facts = None
        definition = None
        if (start := ledger.state.start) and start.seq > after:
            with contextlib.suppress(UnreadableError):
                definition = (await self.definitions.plan(self.run.namespace, start.fingerprint)).source
        return History(resource, ledger.state, facts, definition)


class Mirror(Protocol):
    """The calls that are not coroutines must return at once."""

    async def find(self, namespace: str, name: str) -> Source | None:
        """The latest run of that name. Raises StoreError."""

    async def replays_of(self, namespace: str, name: str) -> list[str]:
        """The names of the runs that replay it. Raises StoreError."""

    async def children_of(self, uid: str) -> list[tuple[str, str]]:
        """Each child's name, after that of the step that started it. Raises StoreError."""

    def offer(self, feed: MirrorFeed) -> None:
        """Replaces any earlier feed of the same run."""

    def mark_deleted(self, uid: str) -> None: ...
