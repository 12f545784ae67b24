"""Leaders that were given different numbers of shards never act at once."""

import asyncio

import pytest

from stepwell.kube.election import Election
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.shard import Shard
from tests.support.runtime import clock
from tests.support.store_link import Link

pytestmark = pytest.mark.looptime


class Installation:
    def __init__(self):
        self._store, self._replicas, self.leading = MemoryStore(clock), {}, set()

    def start(self, count):
        for index in range(count):
            election = Election(Link(self._store), clock, "ns", "sw", f"{index}/{count}", shard=Shard(index, count))
            self._replicas[election.identity] = election, asyncio.create_task(self._run(election))

    async def _run(self, election):
        while True:
            await election.acquire()
            self.leading.add(election.identity)
            try:
                assert len({each.partition("/")[2] for each in self.leading}) == 1
                await election.hold()
            finally:
                self.leading.remove(election.identity)
            await election.release()

    async def end(self, identity, resigns=True):
        election, task = self._replicas.pop(identity)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        if resigns:
            await election.release()

    async def after(self, seconds):
        await asyncio.sleep(seconds)
        assert all(election.problem is None for election, _ in self._replicas.values()), "a waiting replica is ready"
        return sorted(self.leading)


@pytest.mark.parametrize(("old", "new"), [(1, 2), (2, 3), (3, 2), (2, 1)])
async def test_the_number_changes_when_the_first_shard_changes_hands(old, new):
    before, after = ([f"{index}/{count}" for index in range(count)] for count in (old, new))
    installation = Installation()
    installation.start(old)
    assert await installation.after(5) == before
    installation.start(new)
    assert await installation.after(60) == before
    await installation.end(before[0])
    assert await installation.after(5) == after
    for identity in before[1:] + after:
        await installation.end(identity)


async def test_a_shard_that_does_not_resign_is_waited_out():
    installation = Installation()
    installation.start(2)
    await installation.after(5)
    await installation.end("1/2", resigns=False)
    await installation.end("0/2")
    installation.start(1)
    assert (await installation.after(14), await installation.after(3)) == ([], ["0/1"])
    await installation.end("0/1")
