"""The lists of pages stay short however many writes there are, and merging them loses nothing."""

import json
import random
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest

from stepwell.api.limits import KIB
from stepwell.api.names import BLOB, RUN, Ref
from stepwell.client.errors import ClientError
from stepwell.client.records import Records
from stepwell.engine.state import facts
from stepwell.engine.state.run import fold
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.mirror_feed import MirrorFeed
from stepwell.runtime.storage.packing import pack, unpack


class Writer:
    """Stores facts as the reconciler does, while the mirror is away."""

    def __init__(self):
        self.store, self.ledger, self.facts = MemoryStore(lambda: 0), Ledger(), []

    async def begin(self):
        run = {"metadata": {"namespace": "shop", "name": "run"}, "spec": {"workflow": "flow"}}
        self.resource = await self.store.create(RUN, run)
        self.ref = Ref.of(self.resource)
        await self.write(facts.RunStarted(by="ada", workflow="flow", fingerprint="f", input={}, step_count=1))

    async def write(self, *news):
        news = [fact.model_copy(update={"seq": seq}) for seq, fact in enumerate(news, len(self.facts) + 1)]
        self.facts += news
        before = self.ledger
        self.ledger = await before.extended(self.store, self.ref, fold(news, before.state), news, 0)
        self.resource = await self.store.write_status(RUN, self.resource, {"state": self.ledger.text})
        for name in before.blobs - self.ledger.blobs:
            await self.store.delete(BLOB, "shop", name)

    async def finish_steps(self, *sizes):
        for size in sizes:
            name, output = f"s{len(self.facts)}", random.Random(len(self.facts)).randbytes(size // 2).hex()
            await self.write(
                facts.AttemptStarted(step=name, attempt=1), facts.StepSucceeded(step=name, event="ok", output=output)
            )

    def feed(self):
        return MirrorFeed(self.ref, len(self.facts), None, self.store, None, (self.resource, self.ledger))

    async def assert_whole(self):
        loaded = await Ledger.load(self.store, self.resource)
        assert loaded.state == fold(self.facts)
        assert list(loaded.state.steps) == list(fold(self.facts).steps)
        read = []
        while len(read) < len(self.facts):
            read += await loaded.facts_after(self.store, self.ref, len(read))
        assert read == self.facts


@pytest.fixture
async def writer():
    await (writer := Writer()).begin()
    return writer


@pytest.mark.parametrize("sizes", [[17 * KIB] * 500, [17 * KIB, 17 * KIB, 150 * KIB] * 60], ids=["even", "mixed"])
async def test_many_writes_leave_few_pages(writer, sizes):
    await writer.finish_steps(*sizes)
    assert max(len(writer.ledger.pages), len(writer.ledger.backlog)) < 30
    await writer.assert_whole()


async def test_pages_with_no_recorded_size_are_read_and_kept(writer):
    await writer.finish_steps(*[17 * KIB] * 5)
    envelope = json.loads(unpack(writer.ledger.text))
    for page in envelope["pages"] + envelope["backlog"]:
        del page["size"]
    writer.resource["status"]["state"] = pack(json.dumps(envelope).encode())
    old = writer.ledger = await Ledger.load(writer.store, writer.resource)
    await writer.finish_steps(*[17 * KIB] * 20)
    assert old.blobs < writer.ledger.blobs
    await writer.assert_whole()


async def test_a_feed_whose_pages_were_merged_meanwhile_still_gives_every_fact(writer):
    await writer.finish_steps(17 * KIB)
    feed, named = writer.feed(), writer.ledger.blobs
    await writer.finish_steps(*[17 * KIB] * 10)
    assert not named & writer.ledger.blobs
    assert (await feed.read(1)).facts == writer.facts[1:]


async def test_a_lost_page_of_the_backlog_costs_only_its_facts(writer):
    await writer.finish_steps(17 * KIB)
    await writer.store.delete(BLOB, "shop", writer.ledger.backlog[0].blobs[0])
    await writer.finish_steps(*[17 * KIB] * 10)
    history = await writer.feed().read(1)
    assert (history.facts, history.state) == (None, fold(writer.facts))


async def test_a_feed_whose_run_went_with_its_pages_gives_nothing(writer):
    await writer.finish_steps(17 * KIB)
    feed = writer.feed()
    await writer.store.delete(BLOB, "shop", writer.ledger.backlog[0].blobs[0])
    await writer.store.delete(RUN, "shop", "run")
    assert await feed.read(1) is None


@pytest.fixture
def records(writer):
    records = Records(SimpleNamespace(store=writer.store), None)
    records.plan = AsyncMock(return_value=None)
    return records


async def test_a_client_whose_pages_were_merged_meanwhile_reads_the_newer_run(writer, records):
    await writer.finish_steps(17 * KIB)
    stale = writer.resource
    await writer.finish_steps(*[17 * KIB] * 10)
    record = await records.of(stale)
    assert (record.resource, record.state) == (writer.resource, fold(writer.facts))


async def test_a_client_is_told_of_a_page_that_is_lost(writer, records):
    await writer.finish_steps(17 * KIB)
    await writer.store.delete(BLOB, "shop", writer.ledger.pages[0].blobs[0])
    with pytest.raises(ClientError, match="is missing"):
        await records.of(writer.resource)
