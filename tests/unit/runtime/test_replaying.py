"""Where a replay finds its source and its definition."""

import asyncio
import random

import pytest

from stepwell.actions.base import Action
from stepwell.api.names import BLOB, REPLAY_LABEL, RUN, WORKFLOW, Ref
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.rules.replay_history import Source
from stepwell.runtime.store import StoreError
from tests.support.replays import WORKSPACE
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

    async def children_of(self, uid):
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
    await world.submit("again", replay={"run": "run", "from": "Failure"}, suspend=True)
    await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "run")
    await world.restart()
    await world.edit("again", suspend=False)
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


async def test_the_current_definition_keeps_what_a_fix_has_not_touched(world):
    await world.run(FAILING)
    await world.apply([work("a"), work("b", after=["a"])])
    await world.submit("again", replay={"run": "run", "from": "Failure", "definition": "Current"})
    assert ((await world.finished("again"))["phase"], world.steps_called) == ("Succeeded", ["a", "b", "b"])
    await world.apply([work("a", give=1), work("b", after=["a"])])
    await world.submit("third", replay={"run": "again", "from": "Failure", "definition": "Current"})
    await world.finished("third")
    assert world.steps_called[3:] == ["a", "b"]


async def race(world, **replay):
    """Both are there when the operator starts."""
    await world.crash()
    for name in "ab":
        await world.submit(name, replay={"run": "run", **replay})
    world.start()
    return sorted([(await world.finished(name))["phase"] for name in "ab"])


async def test_of_two_replays_that_start_at_one_instant_only_one_does_the_irreversible_step(world):
    await cancelled_before_paying(world)
    assert (await race(world), world.steps_called) == (["Failed", "Succeeded"], ["pay"])
    for name in "ab":
        await world.store.delete(RUN, NAMESPACE, name)
    assert await world.leases() == []


async def test_a_replay_waits_for_one_that_has_the_turn_and_cannot_yet_store_its_start(world):
    await cancelled_before_paying(world)
    world.store.before.append(StoreError("etcd is slow"))
    await world.submit("again", replay={"run": "run"})
    await asyncio.sleep(0.03)
    assert "'again' is replaying it too" in (await replay(world, name="third"))["message"]
    assert ((await world.finished("again"))["phase"], world.steps_called) == ("Succeeded", ["pay"])


async def test_a_replay_of_a_replay_sees_what_another_branch_of_the_chain_did(world):
    await cancelled_before_paying(world)
    await world.submit("stopped", replay={"run": "run"})
    await asyncio.sleep(1)
    await world.edit("stopped", cancel=True)
    await world.finished("stopped")
    await replay(world)
    assert "irreversible step 'pay'" in (await replay(world, "stopped", "third"))["message"]


@pytest.fixture
async def kicking(world):
    """The action `kick` starts a child that pays after a minute."""

    async def kick(context, _):
        return await context.start_child(context.run, "pay", {})

    world.actions["kick"] = Action(Signature(), kick)
    await world.restart()
    await world.apply([{"name": "nap", "sleep": "1m"}, work("pay", after=["nap"], irreversible=True)], name="pay")


@pytest.mark.usefixtures("kicking")
@pytest.mark.parametrize("seconds", [0, 120], ids=["on its way", "done"])
@pytest.mark.parametrize("first", [{"action": "kick"}, {"workflow": {"name": "between"}}])
async def test_the_irreversible_step_of_an_actions_child_runs_once(world, first, seconds):
    await world.apply([{"name": "a", "action": "kick"}], name="between")
    await world.run([{"name": "a", **first}, work("b", after=["a"], fail=1)])
    await asyncio.sleep(seconds)
    await world.submit("all", replay={"run": "run"})
    assert "irreversible step 'a'" in (await world.finished("all"))["message"]
    assert (await replay(world))["steps"]["a"]["reason"] == "Replayed"
    await asyncio.sleep(120)
    assert world.steps_called.count("pay") == 1


@pytest.mark.usefixtures("kicking")
@pytest.mark.parametrize("call", [{"action": "kick"}, {"workflow": {"name": "pay"}}])
@pytest.mark.parametrize(("allowed", "payments"), [(False, 1), (True, 2)])
async def test_of_two_replays_under_way_only_one_starts_an_irreversible_child(world, call, allowed, payments):
    await world.apply([{"name": "nap", "sleep": "1h"}, {"name": "call", "after": ["nap"], **call}])
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=True)
    await world.finished()
    phases = await race(world, allowIrreversible=allowed)
    await asyncio.sleep(120)
    assert (phases.count("Succeeded"), world.steps_called.count("pay")) == (payments, payments)


async def test_a_workspace_passes_to_one_replay_only(world):
    steps = [{"name": "a", "job": {"image": "busybox"}}, work("b", after=["a"], fail=1)]
    await world.run([*steps, {"name": "c", "after": ["b"], "job": {"image": "busybox"}}], workspace=WORKSPACE)
    assert (await replay(world))["reason"] == "StepFailed"
    assert "'again' has taken over the workspace" in (await replay(world, name="third"))["message"]
    assert (await replay(world, "again", "fourth"))["reason"] == "StepFailed"


async def test_refused_work_that_another_replay_has_undone_is_done_anew(world):
    charge = work("charge", event="undeclared", compensate={"action": "work", "with": {"fail": 1}})
    await world.run([charge])
    await world.apply([charge | {"compensate": {"action": "work"}}])
    await world.submit("undo", replay={"run": "run", "from": "Compensation", "definition": "Current"})
    assert (await world.finished("undo"))["phase"] == "Succeeded"
    await replay(world)
    first, second = (call.idempotency_key for call in world.calls if call.step == "charge")
    assert first != second


async def test_a_key_is_not_passed_on_once_another_replay_has_used_it_and_undone_the_work(world):
    charge = work("charge", fail=1, compensate={"action": "work"})
    await world.run([charge, work("ship", after=["charge"], fail=1)])
    await world.apply([charge | {"retry": {"maxAttempts": 2}}, work("ship", after=["charge"], fail=1)])
    await world.submit("undone", replay={"run": "run", "from": "Failure", "definition": "Current"})
    assert (await world.finished("undone"))["steps"]["compensate:charge"]["phase"] == "Succeeded"
    await replay(world)
    keys = {call.run: call.idempotency_key for call in world.calls if call.step == "charge"}
    assert keys["run"] == keys["undone"] != keys["again"]
