"""A history, wherever its facts are divided between the mirror and the run."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from stepwell.api.names import BLOB, RUN, Ref
from stepwell.client.reading import ReadMethods
from stepwell.engine.state.run import fold
from stepwell.mirror.database import Database
from stepwell.mirror.pool import ReadPool
from stepwell.mirror.rows import Position
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.storage.ledger import Ledger
from stepwell.views.record import RunRecord
from tests.integration.mirror.test_archive import archive_on
from tests.integration.mirror.test_programs import write
from tests.support.engine import Run, step


@pytest.fixture
def run():
    run = Run(step("a", retry={"maxAttempts": 3}), step("b", after=["a"]))
    for _ in range(2):
        run.fail("a")
        run.wake()
    run.ok("a", {"text": "x" * 40_000})
    run.ok("b")
    return run


class Split:
    def __init__(self, run, database, pool):
        self.run, self.database, self.position = run, database, Position()
        self.store = MemoryStore(lambda: run.now, lambda: run.ref.uid)
        self.client = ReadMethods(SimpleNamespace(store=self.store), archive_on(pool), self, "shop")

    async def read(self, namespace, name):
        return RunRecord(await self.store.get(RUN, namespace, name), self.run.state, self.run.plan)

    async def mirror(self, through, *, as_snapshot=False):
        facts = None if as_snapshot else self.run.facts[self.position.fact : through]
        self.position = await write(self.database, self.run, self.position, facts, fold(self.run.facts[:through]))

    async def hold(self, after):
        """Returns the blobs that have the run's facts."""
        blank = {"metadata": {"namespace": "shop", "name": "order-1"}, "spec": {}}
        resource = await self.store.get(RUN, "shop", "order-1") or await self.store.create(RUN, blank)
        ledger = await Ledger().extended(self.store, Ref.of(resource), self.run.state, self.run.facts, after)
        await self.store.write_status(RUN, resource, {"state": ledger.text})
        return [name for page in ledger.backlog for name in page.blobs]

    async def lose(self, blobs):
        assert blobs
        for name in blobs:
            await self.store.delete(BLOB, "shop", name)

    async def history(self, step=None):
        """The numbers of the true events, and the types of those in outline."""
        events = [event async for event in self.client.history("order-1", step=step)]
        return [e["seq"] for e in events if "outline" not in e], [e["type"] for e in events if "outline" in e]


@pytest.fixture
async def split(run, url):
    with closing(Database(url)) as database, closing(ReadPool(url)) as pool:
        await database.connect()
        yield Split(run, database, pool)


def numbers(run, step=None):
    return [fact.seq for fact in run.facts if step in (None, getattr(fact, "step", None))]


async def test_each_event_comes_once_wherever_the_two_meet_or_overlap(split, run):
    for through in range(run.state.seq + 1):
        if through:
            await split.mirror(through)
        for after in {0, through // 2, through}:
            await split.hold(after)
            for name in (None, "a", "b"):
                assert await split.history(name) == (numbers(run, name), []), (through, after, name)


async def test_the_run_goes_on_from_a_snapshot(split, run):
    await split.mirror(4, as_snapshot=True)
    await split.hold(2)
    assert await split.history() == ([1, *numbers(run)[4:]], [])


@pytest.mark.parametrize("is_page_lost", [False, True])
async def test_what_neither_has_is_given_in_outline(split, is_page_lost):
    await split.mirror(3)
    await (split.lose(await split.hold(3)) if is_page_lost else split.hold(5))
    events, outline = await split.history()
    assert (events, outline[-1]) == ([1, 2, 3], "RunFinished")
    assert await split.history("b") == ([], ["AttemptStarted", "StepSucceeded"])


async def test_a_page_that_the_mirror_has_is_not_read(split, run):
    await split.mirror(run.state.seq)
    await split.lose(await split.hold(0))
    assert await split.history() == (numbers(run), [])


async def test_facts_that_pass_to_the_mirror_during_the_reading_are_found_there(split, run):
    await split.mirror(3)
    blobs, events = await split.hold(3), split.client.history("order-1")
    first = await anext(events)
    await split.mirror(run.state.seq)
    await split.hold(run.state.seq)
    await split.lose(blobs)
    assert [first["seq"], *[event["seq"] async for event in events]] == numbers(run)
