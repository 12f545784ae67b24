"""`workflow` steps, through crashes and lost replies."""

import asyncio

import pytest

from stepwell.api.names import PARENT_LABEL, RUN
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime

RETRY = {"maxAttempts": 3, "backoff": {"initial": "1s", "jitter": 0}}


def call(name="call", workflow="kid", wait=True, **fields):
    return {"name": name, "workflow": {"name": workflow, "wait": wait}, **fields}


async def children(world, parent="run"):
    return [run["metadata"]["name"] async for run in world.store.scan(RUN, label=f"{PARENT_LABEL}={parent}")]


async def endings(world):
    return [(await world.finished(name))["phase"] for name in await children(world)]


async def begin(world, steps, kid, **spec):
    await world.apply(kid, name="kid", **spec)
    await world.apply(steps)
    await world.submit()


def intercept_children(world, around):
    """`around` is given the real creation, to call when it likes."""
    create = world.store.create

    async def intercepted(kind, resource):
        if kind == RUN and "parent" in resource["spec"]:
            return await around(lambda: create(kind, resource))
        return await create(kind, resource)

    world.store.create = intercepted


def lose_first_reply(world):
    lost = []

    async def around(create):
        created = await create()
        if not lost:
            lost.append(created)
            raise StoreError("the connection was reset")
        return created

    intercept_children(world, around)
    return lost


async def test_a_child_takes_input_gives_output_and_is_linked_both_ways(world):
    kid = [work("add", give="{{ input.n + 1 }}")]
    spec = {"input": {"n": {"type": "integer"}}, "output": {"n": "{{ steps.add.output }}"}}
    await begin(world, [call(**{"with": {"n": 1}})], kid, **spec)
    step = (await world.finished())["steps"]["call"]
    assert (step["output"], [step["run"]]) == ({"n": 2}, await children(world))
    assert (await world.status(step["run"]))["parent"] == "run"


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("milliseconds", [*range(0, 64, 4), 1020, 1030, 1040])
async def test_a_crash_at_any_moment_starts_no_second_child(world, milliseconds, wait):
    await begin(world, [call(wait=wait)], [{"name": "nap", "sleep": "1s"}])
    await asyncio.sleep(milliseconds / 1000)
    await world.restart()
    assert ((await world.finished())["phase"], await endings(world)) == ("Succeeded", ["Succeeded"])


async def test_a_lost_reply_starts_no_second_child_and_spends_no_retry(world):
    lost = lose_first_reply(world)
    await begin(world, [call()], [work("a")])
    step = (await world.finished())["steps"]["call"]
    assert (step["phase"], step["attempts"], step["run"]) == ("Succeeded", 1, lost[0]["metadata"]["name"])
    assert (await children(world), world.steps_called) == ([step["run"]], ["a"])


async def test_each_item_has_one_child(world):
    await begin(world, [call(forEach=list(range(5)), parallelism=2)], [{"name": "nap", "sleep": "10s"}])
    await asyncio.sleep(15)
    await world.restart()
    assert ((await world.finished())["phase"], await endings(world)) == ("Succeeded", ["Succeeded"] * 5)


async def test_a_failed_child_is_followed_by_one_for_each_retry(world):
    await begin(world, [call(retry=RETRY)], [work("a", fail=1)])
    step = (await world.finished())["steps"]["call"]
    assert (step["reason"], await endings(world)) == ("ChildFailed", ["Failed"] * 3)
    assert "not this time" in step["message"]


async def test_a_timeout_names_the_child_that_held_the_step(world):
    await world.apply([call(workflow="missing", timeout="10s")])
    await world.submit()
    step = (await world.finished())["steps"]["call"]
    assert f"see what held the child run {step['run']}" in step["message"]


async def test_no_retry_overlaps_a_child_that_is_still_cleaning_up(world):
    cleanup = {"finally": [{"name": "tidy", "sleep": "1h"}]}
    await begin(world, [call(timeout="10s", retry=RETRY)], [work("a", seconds=60)], **cleanup)
    step = (await world.finished())["steps"]["call"]
    assert (step["reason"], step["attempts"], await endings(world)) == ("Timeout", 3, ["Cancelled"])


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("crash_after", [None, 0, 0.007, 0.012, 0.02])
async def test_cancel_reaches_children_and_theirs(world, wait, crash_after):
    await world.apply([{"name": "nap", "sleep": "1d"}], name="grandkid")
    await begin(world, [call(wait=wait), {"name": "stay", "sleep": "1d"}], [call(workflow="grandkid")])
    await asyncio.sleep(60)
    await world.edit(cancel=True)
    if crash_after is not None:
        await asyncio.sleep(crash_after)
        await world.restart()
    (kid,) = await children(world)
    family = ["run", kid, *await children(world, kid)]
    assert [(await world.finished(name, within=60))["phase"] for name in family] == ["Cancelled"] * 3


async def test_a_child_that_is_not_waited_for_outlives_its_parent(world):
    await begin(world, [call(wait=False)], [{"name": "nap", "sleep": "1h"}])
    name = (await world.finished())["steps"]["call"]["output"]["run"]
    await world.store.delete(RUN, NAMESPACE, "run")
    assert (await world.finished(name))["phase"] == "Succeeded"


async def test_a_finished_parent_starts_none(world):
    async def refuse(_):
        raise StoreError("no answer")

    create = world.store.create
    intercept_children(world, refuse)
    await begin(world, [call()], [work("a")])
    await asyncio.sleep(5)
    assert (await world.status())["steps"]["call"]["reason"] == "ChildUnavailable"
    await world.edit(cancel=True)
    await world.finished()
    world.store.create = create
    await world.restart()
    await asyncio.sleep(3600)
    assert await children(world) == []


@pytest.mark.parametrize("wait", [True, False])
async def test_a_child_whose_creation_lands_after_the_cancel_is_cancelled(world, wait):
    late = []

    async def hang(create):
        late.append(create)
        await asyncio.Event().wait()

    intercept_children(world, hang)
    await begin(world, [call(wait=wait)], [{"name": "nap", "sleep": "1d"}])
    await asyncio.sleep(5)
    await world.edit(cancel=True)
    await world.finished()
    await late[0]()
    assert await endings(world) == ["Cancelled"]


@pytest.mark.parametrize(("levels", "phase"), [(10, "Succeeded"), (11, "Failed")])
async def test_children_go_ten_levels_deep(world, levels, phase):
    step = call(workflow="main", when="input.left > 0", **{"with": {"left": "{{ input.left - 1 }}"}})
    await world.apply([step], input={"left": {"type": "integer"}})
    await world.submit(input={"left": levels})
    assert (await world.finished())["phase"] == phase
    runs = [run async for run in world.store.scan(RUN)]
    assert len(runs) == 11
    assert ("limit of 10 levels" in runs[-1]["status"].get("message", "")) == (levels == 11)


@pytest.mark.parametrize("while_down", [False, True])
async def test_a_deleted_child_fails_the_attempt_and_is_not_made_again(world, while_down):
    await begin(world, [call()], [{"name": "nap", "sleep": "1d"}])
    await asyncio.sleep(60)
    if while_down:
        await world.crash()
    await world.store.delete(RUN, NAMESPACE, *await children(world))
    if while_down:
        world.start()
    assert ((await world.finished())["steps"]["call"]["reason"], await children(world)) == ("ChildDeleted", [])


async def test_a_child_that_is_deleted_during_an_outage_is_not_made_again(world):
    await begin(world, [call()], [{"name": "nap", "sleep": "1d"}])
    await asyncio.sleep(60)
    (name,), get = await children(world), world.store.get
    errors = [StoreError("no answer")]

    async def flaky_get(kind, namespace, wanted):
        if wanted == name and errors:
            raise errors.pop()
        return await get(kind, namespace, wanted)

    world.store.get = flaky_get
    await world.store.delete(RUN, NAMESPACE, name)
    assert ((await world.finished())["steps"]["call"].get("reason"), errors) == ("ChildDeleted", [])


async def test_deleting_the_parent_deletes_the_child_that_it_waits_for(world):
    await begin(world, [call()], [work("a", seconds=100)])
    await asyncio.sleep(10)
    await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(1)
    assert (await children(world), world.cancelled) == ([], ["a"])


@pytest.mark.parametrize("wait", [True, False])
async def test_a_child_can_compensate_a_cancelled_run(world, wait):
    book = work("book", compensate={"workflow": {"name": "kid", "wait": wait}})
    await begin(world, [book, {"name": "stay", "sleep": "1d"}], [{"name": "undo", "sleep": "1h"}])
    await asyncio.sleep(60)
    await world.edit(cancel=True)
    await asyncio.sleep(60)
    await world.restart()
    status = await world.finished()
    assert (status["phase"], status["steps"]["compensate:book"]["phase"]) == ("Cancelled", "Succeeded")
    assert await endings(world) == ["Succeeded"]


async def test_compensation_waits_for_a_cancelled_child_to_end(world):
    book = work("book", compensate={"action": "work"})
    await begin(world, [book, call()], [{"name": "nap", "sleep": "1d"}], **{"finally": [work("tidy", seconds=30)]})
    await asyncio.sleep(60)
    await world.edit(cancel=True)
    finished_at = (await world.finished())["steps"]["compensate:book"]["finishedAt"]
    assert (await world.status(*await children(world)))["finishedAt"] < finished_at


PAYS_THEN_FAILS = [work("pay", irreversible=True), work("ship", after=["pay"], fail=1)]


async def test_a_retry_does_not_repeat_a_childs_irreversible_step(world):
    await begin(world, [call(retry=RETRY)], PAYS_THEN_FAILS)
    assert (await world.finished())["steps"]["call"]["reason"] == "ChildRefused"
    assert world.steps_called == ["pay", "ship"]


@pytest.mark.parametrize("retry", [{}, RETRY])
@pytest.mark.parametrize(("allowed", "payments"), [(False, 1), (True, 2)])
async def test_a_replay_repeats_a_grandchilds_irreversible_step_only_if_allowed(world, retry, allowed, payments):
    await world.apply(PAYS_THEN_FAILS, name="grandkid")
    await begin(world, [call(retry=retry)], [call(workflow="grandkid")])
    await world.finished()
    await world.submit("again", replay={"run": "run", "from": "Failure", "allowIrreversible": allowed})
    assert ((await world.finished("again"))["reason"] == "UnsafeReplay") != allowed
    assert world.steps_called.count("pay") == payments
