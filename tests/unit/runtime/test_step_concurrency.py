"""A step's `concurrency`."""

import asyncio

import pytest

from stepwell.api.names import RUN
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime
DB = {"key": "db"}


def peak(world):
    """The most steps that the stored facts show between their first attempt and their ending."""
    count = most = 0
    for fact in sorted(world.facts, key=lambda fact: fact.at):
        count += (fact.type == "AttemptStarted" and fact.attempt == 1) - (fact.type == "StepSucceeded")
        most = max(most, count)
    return most


async def test_steps_of_any_workflow_share_a_key_and_say_whom_they_wait_for(world):
    await world.apply([work("a", seconds=60, concurrency=DB)])
    await world.apply([work("b", seconds=1, timeout="5s", concurrency=DB)], name="other")
    await world.submit("first")
    await asyncio.sleep(1)
    await world.submit("second", workflow="other")
    await asyncio.sleep(1)
    step = (await world.status("second"))["steps"]["b"]
    assert step["phase"] == "Pending"
    assert step["message"] == "waiting for the concurrency key 'db', held by step 'a' of run 'first'"
    assert (await world.finished("second"))["phase"] == "Succeeded"
    await asyncio.sleep(1)
    assert (peak(world), await world.leases()) == (1, [])


async def test_the_slot_is_held_through_retries(world):
    retry = {"maxAttempts": 2, "backoff": {"initial": "1m"}}
    await world.run([work("a", fail=1, retry=retry, concurrency=DB), work("b", concurrency=DB)])
    assert world.steps_called == ["a", "a", "b"]


async def test_items_take_slots_in_order(world):
    each = work("each", seconds=1, forEach="{{ input.ids }}", concurrency=DB | {"limit": 3})
    await world.apply([each], input={"ids": {"type": "array"}})
    await world.submit(input={"ids": list(range(150))})
    assert (await world.finished())["phase"] == "Succeeded"
    assert (world.steps_called, peak(world)) == ([f"each[{number}]" for number in range(150)], 3)


@pytest.mark.parametrize("ending", ["cancel", "delete", "fail"])
async def test_any_ending_frees_the_slot(world, ending):
    await world.apply([work("a", seconds=60, timeout="3s" if ending == "fail" else "5m", concurrency=DB)])
    await world.apply([work("b", concurrency=DB)], name="other")
    await world.submit()
    await asyncio.sleep(1)
    await world.submit("second", workflow="other")
    await asyncio.sleep(1)
    assert world.steps_called == ["a"]
    if ending == "cancel":
        await world.edit(cancel=True)
    elif ending == "delete":
        await world.store.delete(RUN, NAMESPACE, "run")
    assert (await world.finished("second", within=2))["phase"] == "Succeeded"


async def test_the_line_keeps_its_order_across_a_restart(world):
    await world.apply([work("a", seconds=60, concurrency=DB)])
    for name, priority in (("d", 0), ("c", 0), ("b", 0), ("a", 0), ("z", 1)):
        await world.submit(name, priority=priority)
        await asyncio.sleep(1)
    await world.crash()
    await world.boot()
    await world.finished("a")
    assert "".join(dict.fromkeys(call.run for call in world.calls)) == "dzcba"


@pytest.mark.parametrize("milliseconds", range(0, 260, 3))
async def test_a_crash_at_any_moment_keeps_the_limit_and_leaks_no_slot(world, milliseconds):
    counts, going = [], {}

    def count(kind, run, deleted):
        if kind == RUN:
            steps = run.get("status", {}).get("steps", {}).values()
            going[run["metadata"]["name"]] = sum(step["phase"] == "Running" for step in steps)
            counts.append(sum(going.values()))

    world.store.watchers.append(count)
    await world.apply([work(name, seconds=0.03, concurrency=DB | {"limit": 2}) for name in "xy"])
    for name in "abc":
        await world.submit(name)
    await asyncio.sleep(milliseconds / 1000)
    await world.crash()
    await world.boot()
    assert [(await world.finished(name, within=60))["phase"] for name in "abc"] == ["Succeeded"] * 3
    await world.manager.sweep()
    await asyncio.sleep(1)
    assert (max(counts), await world.leases()) == (2, [])


async def test_a_suspended_run_lets_others_pass_and_keeps_its_place(world):
    await world.apply([work("a", seconds=10, concurrency=DB)])
    for name in "abcd":
        await world.submit(name)
        await asyncio.sleep(1)
    await world.edit("b", suspend=True)
    await asyncio.sleep(10)
    await world.edit("b", suspend=False)
    await world.finished("d", within=60)
    assert [call.run for call in world.calls] == list("acbd")


async def test_a_replaced_run_gets_the_slot_for_its_finally(world):
    await world.apply(
        [work("a", seconds=60)], concurrency={"policy": "Replace"}, **{"finally": [work("f", concurrency=DB)]}
    )
    for name in ("old", "new"):
        await world.submit(name)
        await asyncio.sleep(1)
    assert (await world.finished("new", within=61))["phase"] == "Succeeded"
    assert world.steps_called == ["a", "f", "a", "f"]


@pytest.mark.parametrize("case", ["action cancel", "action delete", "job cancel", "job delete", "job timeout"])
async def test_work_that_is_stopped_keeps_its_slot_until_it_has_gone(world, case):
    kind, ending = case.split()
    world.jobs.seconds_to_stop = 20
    step = work("a", seconds=60, unwind=20, timeout="2s" if ending == "timeout" else "5m", concurrency=DB)
    if kind == "job":
        del step["action"]
        step["job"] = {"image": "i"}
    await world.apply([step])
    await world.apply([work("b", concurrency=DB)], name="other")
    await world.submit()
    await asyncio.sleep(1)
    await world.submit("second", workflow="other")
    if ending == "cancel":
        await world.edit(cancel=True)
    elif ending == "delete":
        await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(19)
    assert "b" not in world.steps_called
    assert (await world.finished("second", within=3))["phase"] == "Succeeded"
    await asyncio.sleep(1)
    assert await world.leases() == []


async def test_editing_the_workflow_of_a_stalled_run_holds_up_no_line(world):
    await world.apply([work("a", concurrency=DB)])
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    await world.apply([work("b")], name="other")
    await world.submit("stalled", workflow="other")
    await asyncio.sleep(60)
    await world.apply([work("c")], name="other")
    world.store.refuses_blobs = False
    await world.submit()
    assert (await world.finished(within=1))["phase"] == "Succeeded"
    assert await world.phases("stalled") == [None]
