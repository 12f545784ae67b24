"""Nothing that waits for a Job begins while its Pod is stopping, however long that takes, and whoever leads."""

import asyncio

import pytest

from stepwell.api.names import RUN
from tests.support.runtime import NAMESPACE, clock, work

pytestmark = pytest.mark.looptime
GRACE = 900
DB = {"key": "db"}
FIRST = "run", "a", 1


def job(name="a", seconds=86400, **fields):
    return {"name": name, "job": {"image": "i"}, "with": {"seconds": seconds}, **fields}


@pytest.fixture(params=["steady", "crash", "handover"])
def upset(request, world):
    """Waits until the first Job is stopping, and then changes the leader, or not."""
    world.jobs.seconds_to_stop = GRACE

    async def upset():
        await asyncio.sleep(10)
        assert world.jobs.stops_at
        if request.param == "crash":
            await world.restart()
        elif request.param == "handover":
            await world.stop(1)
            world.start()

    return upset


async def seconds_after_the_stop(world, later, earlier=FIRST):
    await asyncio.sleep(GRACE + 10)
    return (world.jobs.began[later] - world.jobs.stops_at[earlier]) // 1000


async def test_the_next_attempt(world, upset):
    await world.apply([job(timeout="2s", retry={"maxAttempts": 2})])
    await world.submit()
    await upset()
    assert "stopped" in (await world.status())["steps"]["a"]["message"]
    assert await seconds_after_the_stop(world, ("run", "a", 2)) == 0


async def test_a_step_that_a_timeout_leads_to_but_not_another_branch(world, upset):
    await world.apply(
        [
            job(timeout="2s", continueOnError=True),
            {"name": "note", "after": ["a"], "action": "set"},
            job("b", 1, after=["note"]),
            work("pause", seconds=5),
            job("other", 1, after=["pause"]),
        ]
    )
    await world.submit()
    await upset()
    assert ("run", "other", 1) in world.jobs.began
    assert await seconds_after_the_stop(world, ("run", "b", 1)) == 0


async def test_the_next_item_under_a_parallelism(world, upset):
    await world.apply([job(forEach=[0, 1], parallelism=1, timeout="2s", continueOnError=True)])
    await world.submit()
    await upset()
    assert await seconds_after_the_stop(world, ("run", "a[1]", 1), ("run", "a[0]", 1)) == 0


@pytest.mark.parametrize("ending", ["cancel", "timeout"])
async def test_cleanup(world, upset, ending):
    steps = [work("first", compensate={"job": {"image": "i"}}), job(after=["first"])]
    await world.apply(steps, **({"timeout": "2s"} if ending == "timeout" else {}))
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=ending == "cancel")
    await upset()
    assert await seconds_after_the_stop(world, ("run", "compensate:first", 1)) == 0


@pytest.mark.parametrize(
    ("step", "spec", "phase"),
    [
        ({}, {}, "Cancelled"),
        ({}, {"timeout": "2s"}, "Failed"),
        ({"timeout": "2s"}, {"timeout": "5s"}, "Failed"),
        ({"timeout": "2s", "continueOnError": True}, {"timeout": "5s"}, "Succeeded"),
    ],
)
async def test_the_end_of_the_run(world, upset, step, spec, phase):
    await world.apply([job(**step)], **spec)
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(cancel=phase == "Cancelled")
    await upset()
    status = await world.status()
    assert (status["phase"], "stopped to end" in status["message"]) == ("Running", True)
    assert (await world.finished())["phase"] == phase
    assert (clock() - world.jobs.stops_at[FIRST]) // 1000 == 0


async def test_a_run_that_only_waits_to_end_makes_no_decisions_once_its_timeout_has_passed(world):
    world.jobs.seconds_to_stop = GRACE
    await world.apply([job()], timeout="2s")
    await world.submit()
    await asyncio.sleep(10)
    (run,) = world.manager.unfinished
    assert (world.manager.queue.task_of(run), world.manager.queue.has_timer(run)) == (None, False)


async def test_a_successor_under_replace(world, upset):
    await world.apply([job()], concurrency={"policy": "Replace"})
    await world.submit()
    await asyncio.sleep(1)
    await world.submit("new")
    await upset()
    assert await seconds_after_the_stop(world, ("new", "a", 1)) == 0


@pytest.mark.parametrize("ending", ["cancel", "delete", "timeout"])
@pytest.mark.parametrize("holder", ["run", "step"])
async def test_the_next_holder_of_a_slot(world, upset, holder, ending):
    step = job(
        **({"concurrency": DB} if holder == "step" else {}), **({"timeout": "2s"} if ending == "timeout" else {})
    )
    await world.apply([step, work("long", seconds=200)], **({"concurrency": DB} if holder == "run" else {}))
    await world.submit()
    await asyncio.sleep(1)
    await world.submit("new")
    if ending == "delete":
        await world.store.delete(RUN, NAMESPACE, "run")
    else:
        await world.edit(cancel=ending == "cancel")
    await upset()
    assert await seconds_after_the_stop(world, ("new", "a", 1)) <= 1
    assert world.jobs.began["new", "a", 1] >= world.jobs.stops_at[FIRST]


@pytest.mark.parametrize("ending", ["cancel", "delete"])
async def test_a_parents_cleanup_and_its_childs_pod(world, upset, ending):
    await world.apply([job()], name="child")
    await world.apply([{"name": "call", "workflow": {"name": "child"}}], **{"finally": [job("last", 1)]})
    await world.submit()
    await asyncio.sleep(1)
    (key,) = world.jobs.began
    if ending == "delete":
        await world.store.delete(RUN, NAMESPACE, key[0])
    else:
        await world.edit(cancel=True)
    await upset()
    assert await seconds_after_the_stop(world, ("run", "last", 1), key) in (0, 1)


@pytest.mark.parametrize(("pause", "is_cancelled"), [("1h", True), ("1ms", True), ("1ms", False)])
async def test_a_parents_cleanup_and_the_pod_of_an_earlier_attempts_child(world, upset, pause, is_cancelled):
    retry = {"maxAttempts": 2, "backoff": {"initial": pause}}
    call = {"name": "call", "workflow": {"name": "child"}, "timeout": "9s", "retry": retry}
    await world.apply([job()], name="child")
    await world.apply([call], **{"finally": [job("last", 1)]})
    await world.submit()
    await upset()
    await asyncio.sleep(1)
    (key,) = world.jobs.began
    await world.edit(cancel=is_cancelled)
    assert await seconds_after_the_stop(world, ("run", "last", 1), key) in (0, 1)


@pytest.mark.parametrize("ending", ["succeeded", "deleted"])
async def test_a_run_that_is_over_makes_a_newcomer_wait_and_not_skip(world, ending):
    world.jobs.seconds_to_stop = GRACE
    await world.apply([job(seconds=1 if ending == "succeeded" else 86400)], concurrency={"policy": "Skip"})
    await world.submit()
    await asyncio.sleep(2)
    if ending == "deleted":
        await world.store.delete(RUN, NAMESPACE, "run")
    await world.submit("new")
    assert await seconds_after_the_stop(world, ("new", "a", 1)) == 0


async def test_items_that_wait_for_many_stops_each_wait_on_few(world, monkeypatch):
    world.jobs.seconds_to_stop, waited_on, wait = 30, [], asyncio.wait
    monkeypatch.setattr(asyncio, "wait", lambda tasks, **limit: waited_on.append(len(tasks)) or wait(tasks, **limit))
    await world.run([job(forEach=list(range(200)), parallelism=100, timeout="20s", continueOnError=True)])
    assert len(world.jobs.began) == 200
    assert sum(waited_on) < 5 * 200
