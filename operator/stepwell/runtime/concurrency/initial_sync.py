"""Says when the operator has seen enough of the runs to choose among them: a list shows them one by one, by name."""

import asyncio
from collections.abc import Callable

from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.services import Services
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.tasks import with_retries


class InitialSync:
    def __init__(self, services: Services, observe_run: Callable[[Object], None]) -> None:
        self._services, self._observe_run = services, observe_run
        self._listing: asyncio.Task[None] | None = None
        self._gone_while_listing: set[str] | None = None
        self._unplaced: dict[str, dict[str, asyncio.Event]] = {}
        self._unrecovered: dict[str, asyncio.Event] = {}

    def add(self, run: Ref) -> None:
        self._unrecovered[run.uid] = asyncio.Event()
        self.expect(run)

    def expect(self, run: Ref) -> None:
        """The run may be about to ask for a slot."""
        self._unplaced.setdefault(run.namespace, {}).setdefault(run.uid, asyncio.Event())

    def note_placed(self, run: Ref) -> None:
        if event := self._unplaced.get(run.namespace, {}).pop(run.uid, None):
            event.set()
            if not self._unplaced[run.namespace]:
                del self._unplaced[run.namespace]

    def note_recovered(self, run: Ref) -> None:
        if event := self._unrecovered.pop(run.uid, None):
            event.set()

    def remove(self, run: Ref) -> None:
        self.note_placed(run)
        self.note_recovered(run)
        if self._gone_while_listing is not None:
            self._gone_while_listing.add(run.uid)

    def note_gap(self) -> None:
        """A list has shown a run that no watch did, so there may be more."""
        if self._listing is not None and self._listing.done():
            self._listing = None

    async def listed(self) -> None:
        """Until every unfinished run is known. Nothing is listed unless somebody waits for it."""
        if self._listing is None:
            self._listing = self._services.tasks.spawn(with_retries("list runs", self._list))
        await asyncio.shield(self._listing)

    async def placed(self, namespace: str) -> set[str]:
        """Until the runs that are known now have asked for any slots that they need. Returns those it waited for."""
        awaited = dict(self._unplaced.get(namespace, {}))
        for event in awaited.values():
            await event.wait()
        return set(awaited)

    async def recovered(self) -> None:
        """Until all that an earlier operator left running is known."""
        await self.listed()
        for event in list(self._unrecovered.values()):
            await event.wait()

    async def _list(self) -> None:
        gone = self._gone_while_listing = set()
        try:
            runs = self._services.store.scan(RUN, label=self._services.shard.selector)
            found = [run async for run in runs if not is_finished(run)]
        finally:
            self._gone_while_listing = None
        for run in found:
            if run["metadata"]["uid"] not in gone:
                self._observe_run(run)
