"""Write, then act: what happens when a write conflicts, fails, or loses its reply."""

import asyncio

import pytest

from stepwell.api.names import RUN
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, chain, work

pytestmark = pytest.mark.looptime


async def test_a_chain_costs_one_write_for_each_step_and_two_more(world):
    status = await world.run(chain(10))
    await asyncio.sleep(3600)
    assert status["phase"] == "Succeeded"
    assert world.store.calls["write", RUN] == 12
    assert world.store.calls["get", RUN] == 0


async def test_pure_steps_cost_no_write_of_their_own(world):
    await world.run([{"name": f"s{n}", "action": "set"} for n in range(20)])
    assert world.store.calls["write", RUN] == 2


async def test_steps_that_end_together_share_a_write(world):
    await world.run([work(f"s{n}", seconds=1) for n in range(50)])
    assert world.store.calls["write", RUN] == 3


async def test_a_waiting_run_costs_no_calls_and_no_task(world):
    await world.apply([{"name": "nap", "sleep": "30d"}])
    await world.submit()
    await asyncio.sleep(1)
    calls = world.store.calls.copy()
    await asyncio.sleep(29 * 86400)
    assert world.store.calls == calls
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert (await world.finished())["duration"] == "30d"


async def test_nothing_starts_until_the_write_that_calls_for_it_is_stored(world):
    world.store.before = [StoreError("away")] * 8
    await world.apply([work("charge")])
    await world.submit()
    await asyncio.sleep(5)
    assert world.calls == []
    assert (await world.finished())["phase"] == "Succeeded"
    assert world.steps_called == ["charge"]
    assert len(world.troubles) == 8


async def test_a_result_is_kept_until_it_can_be_stored(world):
    await world.apply([work("charge", seconds=1, timeout="2s", give=42)])
    await world.submit()
    await asyncio.sleep(0.5)
    world.store.before = [StoreError("away")] * 10
    assert (await world.finished())["steps"]["charge"]["output"] == 42
    assert world.steps_called == ["charge"]


async def test_lost_replies_repeat_no_step_and_lose_no_fact(world):
    world.store.after = [StoreError("no reply")] * 4
    assert (await world.run(chain(3)))["phase"] == "Succeeded"
    await asyncio.sleep(5)
    assert world.steps_called == ["s0", "s1", "s2"]
    assert [fact.seq for fact in world.facts] == list(range(1, (await world.state()).seq + 1))


async def test_an_edit_that_the_watch_has_not_shown_only_costs_a_second_try(world):
    await world.apply(chain(2, seconds=1))
    await world.submit()
    await asyncio.sleep(0.5)
    world.disconnect()
    await world.store.add_labels(RUN, await world.get(RUN, "run"), {"team": "a"})
    assert (await world.finished())["phase"] == "Succeeded"
    assert world.steps_called == ["s0", "s1"]
    assert (await world.get(RUN, "run"))["metadata"]["labels"]["team"] == "a"


async def test_stale_and_repeated_events_change_nothing(world):
    seen = []
    world.store.watchers.append(lambda kind, resource, _: kind == RUN and seen.append(resource))
    await world.apply(chain(3, seconds=1))
    await world.submit()
    for _ in range(10):
        await asyncio.sleep(0.4)
        for resource in seen:
            world.manager.on_run(resource)
    assert (await world.finished())["phase"] == "Succeeded"
    assert world.steps_called == ["s0", "s1", "s2"]


async def test_deleting_a_run_stops_its_action_and_its_job(world):
    await world.apply([work("slow", seconds=60), {"name": "crunch", "job": {"image": "i"}, "with": {"seconds": 60}}])
    await world.submit()
    await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(0.1)
    assert world.cancelled == ["slow"]
    assert world.jobs.released == [("run", "crunch", 1)]


async def test_a_sweep_finds_a_deletion_that_the_watch_missed(world):
    await world.apply([work("slow", seconds=60)])
    await world.submit()
    await asyncio.sleep(1)
    world.disconnect()
    await world.store.delete(RUN, NAMESPACE, "run")
    await world.manager.sweep()
    await asyncio.sleep(0.1)
    assert world.cancelled == ["slow"]


async def test_a_new_run_under_an_old_name_gets_neither_its_result_nor_its_key(world):
    await world.apply([work("step", seconds=10, give="{{ input.n }}")], input={"n": {}})
    await world.submit(input={"n": 1})
    await asyncio.sleep(1)
    world.disconnect()
    await world.store.delete(RUN, NAMESPACE, "run")
    world.manager.on_run(await world.submit(input={"n": 2}))
    assert (await world.finished())["steps"]["step"]["output"] == 2
    assert len({call.idempotency_key for call in world.calls}) == 2
