"""The child runs and the nodes that actions add."""

import asyncio

import pytest

from stepwell import Node, RetryableError
from stepwell.actions.base import Action
from stepwell.engine.plan.catalog import Signature
from stepwell.runtime.store import StoreError
from tests.support.runtime import work
from tests.unit.runtime.test_children import RETRY, children, endings, lose_first_reply

pytestmark = pytest.mark.looptime

GRAPH = [Node(name="b", action="work", after=["a"]), Node(name="a", action="work", input={"give": "{{ 1 }}"})]


async def begin(world, call, *others, **fields):
    world.actions["make"] = Action(Signature(), lambda context, _: call(context))
    await world.restart()
    await world.apply([{"name": "nap", "sleep": "1h"}], name="kid")
    await world.apply([{"name": "make", "action": "make", **fields}, *others])
    await world.submit()


def adding(nodes, mode="schedule"):
    async def call(context):
        return context.add_nodes("k", nodes, mode)

    return call


async def test_a_key_starts_one_child_through_a_lost_reply_a_crash_and_a_retry(world):
    names = []

    async def call(context):
        names.append(await context.start_child("only", "kid"))
        await asyncio.sleep(10)
        if context.attempt < 3:
            raise RetryableError("once more")

    lose_first_reply(world)
    await begin(world, call, retry=RETRY)
    await asyncio.sleep(5)
    await world.restart()
    assert (await world.finished())["phase"] == "Succeeded"
    assert (names, await endings(world)) == (await children(world) * 3, ["Succeeded"])


async def test_cancel_reaches_the_children_of_an_action(world):
    async def call(context):
        return [await context.start_child(key, "kid") for key in ("one", "two")]

    await begin(world, call, {"name": "stay", "sleep": "1d"})
    await asyncio.sleep(60)
    await world.edit(cancel=True)
    assert await endings(world) == ["Cancelled", "Cancelled"]


@pytest.mark.parametrize(
    ("arguments", "said"), [(("k", "No Such"), "not a Workflow's name"), (("k", "kid", {"n": float("nan")}), "NaN")]
)
async def test_a_bad_child_is_refused(world, arguments, said):
    await begin(world, lambda context: context.start_child(*arguments))
    assert (said in (await world.finished())["message"], await children(world)) == (True, [])


async def test_nodes_run_in_order_before_the_steps_that_follow(world):
    await begin(world, adding(GRAPH), work("last", after=["make"]))
    steps = (await world.finished())["steps"]
    assert (steps["make"]["output"], world.steps_called) == (["k/a", "k/b"], ["k/a", "k/b", "last"])
    assert (steps["k/a"]["output"], steps["k/a"]["addedBy"]) == ("{{ 1 }}", "make")


@pytest.mark.parametrize(("mode", "shown"), [("record", ["Recorded", "Recorded"]), ("preview", [])])
async def test_nodes_can_be_only_looked_at(world, mode, shown):
    await begin(world, adding(GRAPH, mode))
    status = await world.finished()
    assert [step["reason"] for name, step in status["steps"].items() if "/" in name] == shown
    assert (status["phase"], status["steps"]["make"]["output"], world.calls) == ("Succeeded", ["k/a", "k/b"], [])


async def test_the_nodes_of_a_failed_attempt_never_run(world):
    async def call(context):
        context.add_nodes("k", [Node(name=f"n{context.attempt}", action="work")])
        await asyncio.sleep(10)
        if context.attempt == 1:
            raise RetryableError("once more")

    await begin(world, call, retry=RETRY)
    assert ((await world.finished())["phase"], world.steps_called) == ("Succeeded", ["k/n2"])


@pytest.mark.parametrize("errors", ["before", "after"])
async def test_nodes_start_once_and_only_after_their_producer_is_stored(world, errors):
    seen = []

    async def look(*_):
        seen.append((await world.status())["steps"]["make"]["phase"])

    async def call(context):
        getattr(world.store, errors).extend([StoreError("no answer")] * 2)
        context.add_nodes("k", [Node(name="look", action="look")])

    world.actions["look"] = Action(Signature(), look)
    await begin(world, call)
    assert ((await world.finished())["phase"], seen) == ("Succeeded", ["Succeeded"])


async def test_a_crash_repeats_only_the_node_that_was_running(world):
    await begin(world, adding([GRAPH[1], Node(name="b", action="work", input={"seconds": 60}, after=["a"])]))
    await asyncio.sleep(30)
    await world.restart()
    assert ((await world.finished())["phase"], world.steps_called) == ("Succeeded", ["k/a", "k/b", "k/b"])
    assert len({call.idempotency_key for call in world.calls}) == 2


async def test_a_node_has_its_own_retries_and_can_fail_the_run(world):
    await begin(world, adding([{"name": "a", "action": "work", "input": {"fail": 9}, "retry": RETRY}, GRAPH[0]]))
    status = await world.finished()
    assert (status["reason"], "k/a" in status["message"], world.steps_called) == ("StepFailed", True, ["k/a"] * 3)


@pytest.mark.parametrize(
    ("nodes", "said"),
    [
        ([Node(name="a", action="wrok")], "did you mean 'work'"),
        ([GRAPH[0]], "no node is named 'a'"),
        ([GRAPH[1], GRAPH[1]], "used twice"),
        ([GRAPH[0], Node(name="a", action="work", after=["b"])], "wait for each other"),
        ([{"name": "a"}], "action"),
    ],
)
async def test_bad_nodes_fail_their_producer_at_once(world, nodes, said):
    await begin(world, adding(nodes), retry=RETRY)
    step = (await world.finished())["steps"]["make"]
    assert (step["reason"], step["attempts"], world.calls) == ("InvalidNodes", 1, [])
    assert said in step["message"]


@pytest.mark.parametrize(("allow", "reason", "calls"), [(False, "UnsafeReplay", 2), (True, None, 4)])
async def test_a_replay_counts_nodes_as_irreversible(world, allow, reason, calls):
    await begin(world, adding(GRAPH))
    await world.finished()
    await world.submit("again", replay={"run": "run", "allowIrreversible": allow})
    assert ((await world.finished("again")).get("reason"), len(world.calls)) == (reason, calls)
