"""The Lease's rules, on virtual time."""

import asyncio

import pytest

from stepwell.api.names import LEASE
from stepwell.kube.election import ACT_SECONDS, Election
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.tasks import Tasks
from tests.support.runtime import clock
from tests.support.store_link import Link

pytestmark = pytest.mark.looptime


class Replica:
    def __init__(self, store, identity, leaders):
        self.link, self._leaders = Link(store), leaders
        self.election = Election(self.link, clock, "system", "stepwell", identity)
        self.task = asyncio.create_task(self._run())

    async def _run(self):
        while True:
            await self.election.acquire()
            assert not self._leaders, "two leaders"
            self._leaders.append(self.election.identity)
            try:
                await self.election.hold()
            finally:
                self._leaders.clear()


@pytest.fixture
async def pair():
    store, leaders = MemoryStore(clock), []
    replicas = []

    def start():
        """Called by the test, since a fixture's tasks would begin on real time."""
        replicas.extend(Replica(store, name, leaders) for name in "ab")
        return store, leaders, replicas

    yield start
    for replica in replicas:
        replica.task.cancel()
    ended = await asyncio.gather(*(replica.task for replica in replicas), return_exceptions=True)
    assert all(isinstance(each, asyncio.CancelledError) for each in ended), ended


async def after(seconds, leaders):
    await asyncio.sleep(seconds)
    return list(leaders)


async def test_a_killed_leader_is_replaced_within_twenty_seconds(pair):
    _, leaders, (first, _) = pair()
    assert await after(600, leaders) == ["a"]
    first.task.cancel()
    assert (await after(12, leaders), await after(5, leaders)) == ([], ["b"])


async def test_a_resignation_hands_over_within_a_second(pair):
    _, leaders, (first, _) = pair()
    await asyncio.sleep(5)
    first.task.cancel()
    await first.election.release()
    assert await after(1, leaders) == ["b"]


@pytest.mark.parametrize("fault", ["refused", "silent"])
async def test_a_leader_that_cannot_renew_stops_before_another_begins(pair, fault):
    _, leaders, (first, _) = pair()
    await asyncio.sleep(5)
    first.link.fault = fault
    assert (await after(10, leaders), await after(7, leaders)) == ([], ["b"])
    assert "cannot use the Lease" in first.election.problem
    first.link.fault = None
    assert await after(60, leaders) == ["b"]


async def test_a_leader_that_wakes_past_its_lease_halts_before_its_work_goes_on():
    link, tasks, done = Link(MemoryStore(clock)), Tasks(), []
    election = Election(link, clock, "system", "stepwell", "a")
    await election.acquire()

    async def work():
        try:
            # A freeze makes both due in the same turn of the loop.
            await asyncio.sleep(ACT_SECONDS - 0.01)  # The Lease's write took that long.
            done.append("acted")
        finally:
            await asyncio.sleep(1)
            done.append("unwound")

    link.fault = "silent"
    tasks.spawn(work())
    await asyncio.create_task(election.hold_or_halt(tasks.interrupt))
    await tasks.cancel()
    assert done == ["unwound"]


async def test_a_leader_that_renews_is_not_halted():
    election, halts = Election(MemoryStore(clock), clock, "system", "stepwell", "a"), []
    await election.acquire()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(election.hold_or_halt(lambda: halts.append("halt")), 60)
    assert await after(60, halts) == []


async def test_a_restarted_replica_takes_its_own_lease_back_at_once(pair):
    store, leaders, replicas = pair()
    await asyncio.sleep(5)
    replicas[0].task.cancel()
    replicas.append(Replica(store, "a", leaders))
    assert await after(0.1, leaders) == ["a"]


async def test_deleting_the_lease_changes_nothing(pair):
    store, leaders, _ = pair()
    await asyncio.sleep(5)
    await store.delete(LEASE, "system", "stepwell")
    assert await after(60, leaders) == ["a"]
