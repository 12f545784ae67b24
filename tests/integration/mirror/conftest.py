"""The mirror in this process, between a runtime on memory and a real Postgres."""

import asyncio
from contextlib import closing, suppress

import pytest

from stepwell.actions.builtin import SIGNATURES
from stepwell.actions.guard import AddressGuard
from stepwell.actions.registry import Registry
from stepwell.api.names import RUN, WORKFLOW
from stepwell.engine.rules.effects import AttemptKind
from stepwell.mirror.database import Database
from stepwell.mirror.writer import PostgresMirror
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.manager import Manager
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.sandbox.pool import Sandbox
from stepwell.runtime.services import Services, system_clock
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.storage.ledger import Ledger
from tests.support.runtime import FakeJobs
from tests.support.tables import fold, select

STATEMENT_SECONDS = 1


class World:
    def __init__(self, url, connected, sandbox):
        self.url = url
        self.store = MemoryStore(system_clock)
        self.mirror = PostgresMirror(Database(url, STATEMENT_SECONDS), system_clock)
        actions = ActionExecutor(connected, self.store, system_clock)
        services = Services(
            store=self.store,
            definitions=Definitions(self.store, SIGNATURES, sandbox, system_clock),
            executors={AttemptKind.ACTION: actions, AttemptKind.JOB: FakeJobs()},
            decision_runner=sandbox,
            mirror=self.mirror,
        )
        self.manager = Manager(services)
        self.store.connect(self.manager)

    async def start(self, name, *steps, namespace="shop"):
        metadata = {"namespace": namespace, "name": name}
        await self.store.create(WORKFLOW, {"metadata": metadata, "spec": {"steps": list(steps)}})
        return await self.store.create(RUN, {"metadata": metadata, "spec": {"workflow": name}})

    async def state(self, run):
        current = await self.store.get(RUN, run["metadata"]["namespace"], run["metadata"]["name"])
        return (await Ledger.load(self.store, current)).state

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():  # noqa: ASYNC110 - the conditions have no events
                await asyncio.sleep(0.01)

    async def finished(self, *runs):
        async with asyncio.timeout(60):
            for run in runs:
                while not (await self.state(run)).end:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)

    async def select(self, statement, *arguments):
        return await select(self.url, statement, *arguments)

    async def assert_whole(self, *runs):
        await self.finished(*runs)
        await self.mirror.drained()
        rows = await self.select("SELECT * FROM stepwell.events ORDER BY seq")
        for run in runs:
            events, state = [row for row in rows if row["run_uid"] == run["metadata"]["uid"]], await self.state(run)
            assert [event["seq"] for event in events] == list(range(1, state.seq + 1))
            assert fold(events) == state


@pytest.fixture
def url(postgres):
    return postgres.create_database()


@pytest.fixture
async def world(url):
    async with Registry().connect(AddressGuard()) as connected:
        with closing(Sandbox()) as sandbox:
            world = World(url, connected, sandbox)
            writing = asyncio.create_task(world.mirror.run())
            await world.mirror.drained()
            yield world
            await world.manager.abandon()
            writing.cancel()
            with suppress(asyncio.CancelledError):
                await writing
