"""The installation's caps on running actions and Jobs."""

import asyncio

import pytest

from stepwell.api.names import RUN, WORKFLOW, Ref
from stepwell.runtime.concurrency.capacity import ACTIONS_AT_ONCE_PER_NAMESPACE, ACTIONS_AT_ONCE_PER_RUN, Pool
from stepwell.runtime.services import Caps
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, World, clock, work

pytestmark = pytest.mark.looptime


def jobs(count, seconds, **fields):
    return [{"name": f"j{n}", "job": {"image": "i"}, "with": {"seconds": seconds}, **fields} for n in range(count)]


def jobs_peak(world, seconds):
    ends = world.jobs.ends.values()
    return max(
        sum(end - seconds * 1000 <= moment < end for end in ends) for moment in (e - seconds * 1000 for e in ends)
    )


async def test_one_wide_run_leaves_room_for_others(world):
    await world.apply([work(f"s{n}", seconds=60) for n in range(400)])
    await world.apply([work("quick")], name="other")
    await world.submit()
    await asyncio.sleep(1)
    assert len(world.calls) == ACTIONS_AT_ONCE_PER_RUN
    await world.submit("small", workflow="other")
    assert (await world.finished("small", within=1))["phase"] == "Succeeded"


async def test_one_namespace_cannot_take_all_actions(world):
    await world.apply([work(f"s{n}", seconds=60) for n in range(250)])
    for name in "abcd":
        await world.submit(name)
    await asyncio.sleep(1)
    assert len(world.calls) == ACTIONS_AT_ONCE_PER_NAMESPACE


@pytest.mark.parametrize("crash", [False, True])
async def test_waiting_for_a_slot_does_not_use_up_the_timeout(world, crash):
    slow = work("slow", seconds=9000, timeout="3s")
    await world.apply([*(work(f"s{n}", seconds=2, timeout="3s") for n in range(600)), slow])
    await world.submit()
    await asyncio.sleep(0.5)
    assert (await world.state()).steps["slow"].message == "waiting for a free slot in the operator"
    if crash:
        await world.restart()
    status = await world.finished(within=10)
    assert [name for name, step in status["steps"].items() if step["phase"] != "Succeeded"] == ["slow"]
    assert world.cancelled[-1] == "slow"


async def test_crashes_are_not_held_against_an_action_that_only_waited(world):
    await world.restart(caps=Caps(actions=1))
    await world.apply([work(f"s{n}", seconds=10) for n in range(6)])
    await world.submit()
    for _ in range(6):
        await asyncio.sleep(5)
        await world.restart(caps=Caps(actions=1))
        await asyncio.sleep(10)
    assert (await world.finished())["phase"] == "Succeeded"


async def test_a_shutdown_does_not_wait_for_actions_that_have_not_begun(world):
    await world.restart(caps=Caps(actions=1))
    await world.apply([work(name, seconds=2) for name in "abc"])
    await world.submit()
    await asyncio.sleep(1)
    began = clock()
    await world.stop(30)
    assert (world.steps_called, clock() - began < 2000) == (["a"], True)
    await world.restart()
    await world.finished(within=5)
    assert world.steps_called == ["a", "b", "c"]


@pytest.mark.parametrize("steps", [jobs(50, 10), [work(f"s{n}", seconds=10) for n in range(50)]])
async def test_a_namespace_that_comes_later_gets_the_next_free_place(world, steps):
    await world.restart(caps=Caps(jobs=2, actions=2))
    await world.apply(steps)
    await world.submit()
    await asyncio.sleep(1)
    await world.store.create(WORKFLOW, {"metadata": {"namespace": "late", "name": "w"}, "spec": {"steps": steps[:1]}})
    await world.store.create(RUN, {"metadata": {"namespace": "late", "name": "r"}, "spec": {"workflow": "w"}})
    await asyncio.sleep(20)
    assert world.store.peek(RUN, "late", "r")["status"]["phase"] == "Succeeded"


async def test_one_place_goes_round_the_namespaces_however_many_wait():
    pool, busy, late = Pool(1), Ref("busy", "r", "1"), Ref("late", "r", "2")
    places = [pool.ask(busy) for _ in range(10_000)] + [pool.ask(late) for _ in range(2)]
    turns = []
    for _ in range(6):
        place = next(place for place in places if place.granted.is_set())
        turns.append(place.run.namespace)
        places.remove(place)
        pool.leave(place)
    assert turns == ["busy", "busy", "late", "busy", "late", "busy"]


async def test_a_queued_job_says_so_and_keeps_its_timeout(world):
    await world.restart(caps=Caps(jobs=1))
    await world.apply(jobs(3, 50, timeout="1m"))
    await world.submit()
    await asyncio.sleep(1)
    assert "cap on running Jobs" in (await world.status())["steps"]["j2"]["message"]
    assert ((await world.finished())["phase"], jobs_peak(world, 50)) == ("Succeeded", 1)


@pytest.mark.parametrize("milliseconds", [*range(0, 60, 2), *range(1020, 1090, 2)])
async def test_jobs_that_survive_a_crash_count_against_the_cap(world, milliseconds):
    await world.restart(caps=Caps(jobs=3))
    await world.apply(jobs(4, 1))
    for name in "ba":
        await world.submit(name)
    await asyncio.sleep(milliseconds / 1000)
    await world.crash()
    await world.boot(caps=Caps(jobs=3))
    assert [(await world.finished(name, within=10))["phase"] for name in "ab"] == ["Succeeded"] * 2
    assert (len(world.jobs.ends), jobs_peak(world, 1)) == (8, 3)


async def test_a_deleted_runs_job_counts_until_it_has_stopped(world):
    await world.restart(caps=Caps(jobs=1))
    world.jobs.seconds_to_stop = 30
    await world.apply(jobs(1, 600))
    for name in "ab":
        await world.submit(name)
        await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "a")
    await asyncio.sleep(29)
    assert len(world.jobs.ends) == 1
    await asyncio.sleep(2)
    assert len(world.jobs.ends) == 2


async def test_a_wide_run_stores_many_results_in_one_write(world):
    each = work("each", seconds="{{ 1.0 + double(item) / 100.0 }}", forEach="{{ input.ids }}", parallelism=200)
    await world.apply([each], input={"ids": {"type": "array"}})
    await world.submit(input={"ids": list(range(200))})
    assert (await world.finished(within=3.1))["phase"] == "Succeeded"
    assert world.store.calls["write", RUN] < 80


def three_of(kind, **fields):
    return jobs(3, 10, **fields) if kind == "job" else [work(f"j{n}", seconds=10, **fields) for n in range(3)]


@pytest.mark.parametrize("kind", ["action", "job"])
@pytest.mark.parametrize("crash", [False, True])
async def test_a_suspended_run_leaves_its_turn_to_others(world, kind, crash):
    await world.restart(caps=Caps(jobs=1, actions=1))
    await world.apply(three_of(kind, timeout="15s"))
    await world.apply(three_of(kind)[:1], name="other")
    await world.submit()
    await asyncio.sleep(1)
    await world.edit(suspend=True)
    await world.submit("second", workflow="other")
    await world.finished("second", within=21)
    if crash:
        await world.restart(caps=Caps(jobs=1, actions=1))
    await asyncio.sleep(600)
    assert len(world.calls) + len(world.jobs.ends) == len(world.jobs.released or world.calls) == 2
    await world.edit(suspend=False)
    assert (await world.finished(within=21))["phase"] == "Succeeded"
    assert len(world.calls) + len(world.jobs.ends) == 4


@pytest.mark.parametrize("kind", ["action", "job"])
async def test_a_failing_run_starts_nothing_that_waited_for_its_turn(world, kind):
    await world.restart(caps=Caps(jobs=1, actions=1))
    status = await world.run([*three_of(kind), {"name": "late", "signal": {}, "timeout": "1s"}])
    assert [status["steps"][f"j{n}"]["phase"] for n in range(3)] == ["Succeeded", "Cancelled", "Cancelled"]
    assert len(world.calls) + len(world.jobs.ends) == 1


@pytest.mark.parametrize(
    "steps", [[work(name, seconds=1, fail=1) for name in "abc"], [work("a", seconds=1, fail=1, forEach=[1, 2, 3])]]
)
async def test_the_place_that_a_failure_frees_starts_nothing_more(world, steps):
    await world.restart(caps=Caps(actions=1))
    assert ((await world.run(steps))["phase"], len(world.calls)) == ("Failed", 1)


async def test_an_attempt_that_a_second_leader_admitted_is_carried_out_once_that_has_died(world):
    await world.restart(caps=Caps(actions=1))
    await world.apply([work("first", seconds=10), work("second", seconds=10)])
    await world.submit()
    await asyncio.sleep(1)
    rival = World()
    rival.store, rival.actions = world.store, world.actions
    rival.start()
    await asyncio.sleep(1)
    await rival.crash()
    assert (await world.finished(within=30))["phase"] == "Succeeded"


async def test_a_turn_that_came_with_a_suspension_is_taken_though_a_reply_was_lost(world):
    await world.restart(caps=Caps(actions=1))
    await world.apply([work("first", seconds=10), work("second", seconds=1)])
    await world.submit()
    await asyncio.sleep(1)
    troubles = asyncio.Queue()
    world.troubled = lambda _, error: troubles.put_nowait(error)
    world.store.before.append(StoreError("away"))
    await troubles.get()
    await world.edit(suspend=True)
    world.store.after.append(StoreError("the reply was lost"))
    await troubles.get()
    assert (await world.state()).is_paused
    await world.edit(suspend=False)
    assert (await world.finished(within=5))["phase"] == "Succeeded"
