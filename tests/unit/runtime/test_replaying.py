"""Where a replay finds its source and its definition."""

import asyncio
import random

import pytest

from stepwell.api.names import BLOB, REPLAY_LABEL, RUN, WORKFLOW, Ref
from stepwell.engine.rules.replay import Source
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime
FAILING = [work("a"), work("b", after=["a"], fail=1)]


class Archive:
    """A mirror that holds one run, and is down at first."""

    def __init__(self, source):
        self.source, self.outages = source, [StoreError("Postgres is down")]

    async def find(self, namespace, name):
        if self.outages:
            raise self.outages.pop()
        return self.source if name == self.source.run.name else None

    async def replays_of(self, namespace, name):
        return []

    def offer(self, feed):
        feed.confirm(feed.seq)


async def replay(world, source="run", name="again", **spec):
    await world.submit(name, replay={"run": source, "from": "Failure"}, **spec)
    return await world.finished(name)


async def test_it_uses_the_sources_definition_even_if_the_workflow_is_gone(world):
    source = await world.run(FAILING)
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    status = await replay(world)
    assert (status["fingerprint"], status["replayOf"]) == (source["fingerprint"], "run")
    assert (await world.get(RUN, "again"))["metadata"]["labels"][REPLAY_LABEL] == "run"
    assert world.steps_called == ["a", "b", "b"]


async def test_a_version_picks_another_definition(world):
    await world.run(FAILING, version="1")
    await world.apply([work("a"), work("b", after=["a"])], version="2")
    assert (await replay(world, version="2"))["phase"] == "Succeeded"
    assert (await world.status())["phase"] == "Failed"


async def test_big_results_outlive_the_source_and_a_restart(world):
    big = random.Random(1).randbytes(100_000).hex()
    await world.run([work("a", give=big), work("b", after=["a"], fail=1)])
    await world.apply([work("a", after=["nap"]), {"name": "nap", "sleep": "1m"}], version="2")
    await world.submit("again", replay={"run": "run", "from": "Failure"}, version="2")
    await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "run")
    await world.restart()
    await world.finished("again")
    assert (await world.state("again")).steps["a"].output == big


async def test_a_source_that_has_left_the_cluster_comes_from_the_mirror_once_that_answers(world):
    await world.run(FAILING)
    source = Source(Ref.of(await world.get(RUN, "run")), await world.state(), {"steps": FAILING})
    await world.crash()
    for kind, name in ((RUN, "run"), (WORKFLOW, "main"), (BLOB, *await world.blobs("definition"))):
        await world.store.delete(kind, NAMESPACE, name)
    world.start(mirror=Archive(source))
    assert (await replay(world))["steps"]["a"]["reason"] == "Replayed"
    assert len(await world.blobs("definition")) == 1
    assert "not in the cluster or the mirror" in (await replay(world, "other", "third"))["message"]


@pytest.mark.parametrize(
    ("source", "cause"), [("nope", "no mirror"), ("run", "not finished"), ("again", "not finished")]
)
async def test_a_source_that_is_missing_or_unfinished_is_refused(world, source, cause):
    await world.apply([{"name": "nap", "sleep": "1h"}])
    await world.submit()
    status = await replay(world, source)
    assert (status["phase"], status["reason"], cause in status["message"]) == ("Failed", "UnsafeReplay", True)


async def cancelled_before_paying(world):
    await world.apply([{"name": "nap", "sleep": "1h"}, work("pay", after=["nap"], irreversible=True)])
    await world.submit()
    await asyncio.sleep(1)
    run = await world.get(RUN, "run")
    await world.store.replace(RUN, run | {"spec": run["spec"] | {"cancel": True}})
    await world.finished()


async def test_a_second_replay_of_one_source_does_not_repeat_an_irreversible_step(world):
    await cancelled_before_paying(world)
    assert (await replay(world))["phase"] == "Succeeded"
    assert "repeat the irreversible step 'pay'" in (await replay(world, name="third"))["message"]
    assert world.steps_called == ["pay"]
    assert (await world.state("third")).end.by == "unknown"


async def test_two_replays_do_not_race_to_an_irreversible_step(world):
    await cancelled_before_paying(world)
    await world.submit("again", replay={"run": "run"})
    await asyncio.sleep(1)
    assert "'again' is replaying it too" in (await replay(world, name="third"))["message"]


async def test_a_step_that_another_replay_has_undone_is_not_kept(world):
    undo = {"action": "work", "with": {"fail": 1}}
    await world.run([work("a", compensate=undo), work("b", after=["a"], fail=1)])
    await world.apply([work("a", compensate={"action": "work"}), work("b", after=["a"])], version="2")
    await world.submit("undo", replay={"run": "run", "from": "Compensation"}, version="2")
    assert (await world.finished("undo"))["phase"] == "Succeeded"
    assert "'undo' has since undone step 'a'" in (await replay(world))["message"]
