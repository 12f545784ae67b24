"""Schedules, on virtual time that begins at midnight UTC on 1 January 2030."""

import asyncio

import pytest

from stepwell.api.durations import parse_time
from stepwell.api.names import RUN, WORKFLOW
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime
HOUR = 3600


async def schedule(world, cron="0 * * * *", spec=None, **trigger):
    triggers = [{"name": "tick", "schedule": cron, **trigger}]
    await world.apply([work("step", give="{{ schedule }}")], triggers=triggers, **(spec or {}))
    await asyncio.sleep(1)


def slots_run(world):
    return [fact.schedule["time"][8:16] for fact in world.facts if fact.type == "RunStarted"]


async def trigger_status(world):
    return (await world.status("main", WORKFLOW))["triggers"][0]


async def test_a_tick_starts_the_slots_run_with_its_input_and_window(world):
    inputs = {"input": {"kind": {}, "day": {}}, "output": {"seen": "{{ [input, steps.step.output] }}"}}
    await schedule(world, spec=inputs, input={"kind": "full", "day": "{{ schedule.windowStart }}"})
    await asyncio.sleep(HOUR)
    world.manager.workflows.look_at(NAMESPACE, "main")
    await asyncio.sleep(1)
    status = await trigger_status(world)
    assert (status["lastSlot"], status["nextSlot"]) == ("2030-01-01T01:00:00Z", "2030-01-01T02:00:00Z")
    assert status["lastSuccess"] == "2030-01-01T01:00:01Z"
    run = await world.get(RUN, status["lastRun"])
    slot = {"trigger": "tick", "time": "2030-01-01T01:00:00Z", "windowStart": "2030-01-01T00:00:00Z"}
    assert run["status"]["output"]["seen"] == [
        {"kind": "full", "day": slot["windowStart"]},
        slot | {"windowEnd": slot["time"]},
    ]
    assert run["metadata"]["labels"]["stepwell.dev/trigger"] == "tick"


async def test_a_slot_gives_one_run_even_after_retention_a_restart_and_stale_events(world):
    await schedule(world, spec={"retention": {"succeeded": "0s"}})
    stale = await world.get(WORKFLOW, "main")
    await asyncio.sleep(HOUR + 60)
    assert await world.get(RUN, (await trigger_status(world))["lastRun"]) is None
    world.manager.workflows.look_at(NAMESPACE, "main")
    await world.crash()
    world.start()
    world.manager.workflows.close()
    world.manager.on_workflow(stale)
    await asyncio.sleep(60)
    assert slots_run(world) == ["01T01:00"]


async def test_retention_waits_until_the_slot_is_stored_as_dealt_with(world, monkeypatch):
    await schedule(world, spec={"retention": {"succeeded": "0s"}})
    write = world.store.write_status

    async def refuse_workflows(kind, resource, status):
        if kind == WORKFLOW:
            raise StoreError("away")
        return await write(kind, resource, status)

    monkeypatch.setattr(world.store, "write_status", refuse_workflows)
    await asyncio.sleep(HOUR + 600)
    monkeypatch.undo()
    await world.restart()
    await asyncio.sleep(60)
    assert slots_run(world) == ["01T01:00"]
    assert await world.get(RUN, (await trigger_status(world))["lastRun"]) is None


@pytest.mark.parametrize(
    ("catch_up", "hours", "first", "count"),
    [("Latest", 5, "01T05:00", 1), ("All", 5, "01T01:00", 5), ("All", 120, "01T21:00", 100), ("None", 5, None, 0)],
)
async def test_catch_up_after_downtime(world, catch_up, hours, first, count):
    await schedule(world, catchUp=catch_up)
    await world.crash()
    await asyncio.sleep(hours * HOUR + 600)
    world.start()
    await asyncio.sleep(60)
    assert (len(slots_run(world)), min(slots_run(world), default=None)) == (count, first)
    assert (await trigger_status(world))["skippedSlots"] == hours - count
    assert world.manager.workflows.known[NAMESPACE, "main"].skipped_slots["tick"] == hours - count
    await asyncio.sleep(HOUR)
    assert len(slots_run(world)) == count + 1


async def test_slots_that_pass_while_suspended_or_before_an_edit_are_not_caught_up(world):
    await schedule(world, catchUp="All", suspend=True)
    await asyncio.sleep(3 * HOUR + 60)
    assert "nextSlot" not in await trigger_status(world)
    await schedule(world, catchUp="All")
    await asyncio.sleep(HOUR + 1800)
    await schedule(world, "*/20 * * * *", catchUp="All")
    await asyncio.sleep(1200)
    assert slots_run(world) == ["01T04:00", "01T04:40"]
    assert (await trigger_status(world))["skippedSlots"] == 0


async def test_a_workflow_that_no_operator_has_seen_is_caught_up_from_its_creation(world):
    await world.crash()
    await schedule(world, catchUp="All")
    await asyncio.sleep(2 * HOUR + 60)
    world.start()
    await asyncio.sleep(1)
    assert slots_run(world) == ["01T01:00", "01T02:00"]


@pytest.mark.parametrize(
    ("eve", "wanted"),
    [("03-30", ["30T01:30", "31T01:30", "01T00:30"]), ("10-26", ["26T00:30", "27T00:30", "28T01:30"])],
)
async def test_a_fixed_hour_runs_once_on_daylight_saving_days(world, monkeypatch, eve, wanted):
    monkeypatch.setattr("tests.support.runtime.EPOCH", parse_time(f"2030-{eve}T00:00:00Z"))
    await schedule(world, "30 2 * * *", timeZone="Europe/Berlin", catchUp="None")
    for _ in range(3 * 48):
        await asyncio.sleep(HOUR / 2)
        world.manager.workflows.look_at(NAMESPACE, "main")
    assert slots_run(world) == wanted


async def test_a_slot_that_gets_no_tick_is_run_all_the_same(world):
    await schedule(world, catchUp="None")
    await asyncio.sleep(HOUR + 15)
    assert slots_run(world) == ["01T01:00"]


async def test_a_deleted_workflow_fires_no_more(world):
    await schedule(world)
    world.disconnect()
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    await asyncio.sleep(3 * HOUR)
    assert [run async for run in world.store.scan(RUN)] == []
    assert world.manager.workflows.known == {}


async def test_a_workflow_that_is_being_deleted_fires_no_more_and_costs_no_calls(world):
    await schedule(world)
    workflow = await world.get(WORKFLOW, "main")
    await world.store.replace(WORKFLOW, workflow | {"metadata": workflow["metadata"] | {"deletionTimestamp": "now"}})
    await asyncio.sleep(1)
    calls = world.store.calls.copy()
    await asyncio.sleep(HOUR + 60)
    assert (world.store.calls, slots_run(world)) == (calls, [])


async def test_slots_run_even_while_their_cron_job_is_refused(world):
    class Refusing:
        async def sync(self, workflow, triggers):
            raise StoreError("exceeded quota")

    await world.restart(cron_sync=Refusing())
    await schedule(world)
    await asyncio.sleep(HOUR + 60)
    assert slots_run(world) == ["01T01:00"]
    assert (await world.status("main", WORKFLOW))["conditions"][0]["reason"] == "Stalled"
    assert world.store.calls["write", WORKFLOW] <= 3


async def test_a_run_that_claims_a_future_slot_does_not_escape_retention(world):
    await schedule(world, spec={"retention": {"succeeded": "1s"}})
    future = dict.fromkeys(("time", "windowStart", "windowEnd"), "2099-01-01T00:00:00Z")
    await world.submit(schedule={"trigger": "tick", **future})
    await asyncio.sleep(5)
    assert await world.get(RUN, "run") is None
