"""Says when the operator has seen enough runs to choose fairly among them. A list shows them one by one, by name."""

import asyncio
from collections.abc import Callable

from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.lister import Lister
from stepwell.runtime.services import Services
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.tasks import with_retries


class InitialSync:
    def __init__(self, services: Services, observe_run: Callable[[Object], None]) -> None:
        self._tasks, self._observe_run = services.tasks, observe_run
        self._lister = Lister(services.store, RUN, lambda run: not is_finished(run), services.shard.selector)
        self._listing: asyncio.Task[None] | None = None
        self._yet_to_ask: dict[str, dict[str, asyncio.Event]] = {}
        """By namespace and UID."""
        self._unrecovered: dict[str, asyncio.Event] = {}

    def add(self, run: Ref) -> None:
        self._unrecovered[run.uid] = asyncio.Event()
        self.expect(run)

    def expect(self, run: Ref) -> None:
        """The run may be about to ask for a permit."""
        self._yet_to_ask.setdefault(run.namespace, {}).setdefault(run.uid, asyncio.Event())

    def note_asked(self, run: Ref) -> None:
        if event := self._yet_to_ask.get(run.namespace, {}).pop(run.uid, None):
            event.set()
            if not self._yet_to_ask[run.namespace]:
                del self._yet_to_ask[run.namespace]

    def note_recovered(self, run: Ref) -> None:
        if event := self._unrecovered.pop(run.uid, None):
            event.set()

    def remove(self, run: Ref) -> None:
        self.note_asked(run)
        self.note_recovered(run)
        self._lister.note_removed(run.uid)

    def note_gap(self) -> None:
        """A list has shown a run that no watch did, so there may be more."""
        if self._listing is not None and self._listing.done():
            self._listing = None

    async def until_listed(self) -> None:
        """Until every unfinished run is known. Nothing is listed unless somebody waits for it."""
        if self._listing is None:
            self._listing = self._tasks.spawn(with_retries("list runs", self._list))
        await asyncio.shield(self._listing)

    async def until_asked(self, namespace: str) -> set[str]:
        """Until the runs that are known now have asked for any permits that they need. Returns their UIDs."""
        awaited = dict(self._yet_to_ask.get(namespace, {}))
        for event in awaited.values():
            await event.wait()
        return set(awaited)

    async def until_recovered(self) -> None:
        """Until all that an earlier operator left running is known."""
        await self.until_listed()
        for event in list(self._unrecovered.values()):
            await event.wait()

    async def _list(self) -> None:
        for run in await self._lister.list():
            self._observe_run(run)
