"""Reads a run's whole history: first from the mirror, then the newest facts, which only the run itself has."""

from collections.abc import AsyncIterator

from stepwell.api.names import RUN, Ref
from stepwell.client.archive import Archive
from stepwell.client.errors import NotFoundError, UnavailableError, translated
from stepwell.engine.state.facts import AnyFact
from stepwell.runtime.storage.ledger import Ledger, OvertakenError
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import Store
from stepwell.views.history import is_about


class GapError(UnavailableError):
    """Neither the run nor the mirror has the next facts, as after a restore of Postgres. A snapshot will follow."""


async def each_fact(store: Store, archive: Archive, run: Ref, step: str | None) -> AsyncIterator[AnyFact]:
    reached = 0
    while True:
        # Facts move from the run to the mirror, so reading the run first cannot miss one.
        ledger, given = await _read_ledger(store, run), reached
        failure: Exception = GapError(f"the mirror lacks a part of the history of run {run.name!r}; try again")
        try:
            async for page, through in archive.facts(run, step):
                reached = max(reached, through)
                for fact in (fact for fact in page if fact.seq > given):
                    yield fact
        except (UnavailableError, NotFoundError) as error:
            if ledger is None:
                raise
            failure = error
        while ledger is not None and reached < ledger.state.seq:
            with translated():
                try:
                    latest = await ledger.facts_after(store, run, reached)
                except OvertakenError:
                    break  # The mirror may have taken them meanwhile, so both are read again.
                except UnreadableError:
                    latest = None
            if latest is None:
                raise failure
            reached = latest[-1].seq
            for fact in (fact for fact in latest if is_about(fact, step)):
                yield fact
        else:
            return


async def _read_ledger(store: Store, run: Ref) -> Ledger | None:
    with translated():
        resource = await store.get_same(RUN, run)
        return None if resource is None else Ledger.inline(resource)
