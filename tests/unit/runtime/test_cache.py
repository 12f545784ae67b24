"""A step's `cache`."""

import asyncio

import pytest

from stepwell.api.names import BLOB, WORKFLOW
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime
HOUR = {"key": "k", "maxAge": "1h"}


async def step_of(world, name, **spec):
    await world.submit(name, **spec)
    return (await world.finished(name))["steps"]["a"]


async def test_a_later_run_reuses_the_output_and_the_event_even_after_a_restart(world):
    routes = [{"event": "odd", "to": ["b"]}, {"to": ["end"]}]
    await world.apply([work("a", give={"n": 1}, event="odd", events=["odd"], next=routes, cache=HOUR), work("b")])
    await step_of(world, "first")
    await world.restart()
    step = await step_of(world, "second")
    assert (step["phase"], step["reason"], step["output"], step["event"]) == ("Succeeded", "Cached", {"n": 1}, "odd")
    assert world.steps_called == ["a", "b", "b"]


async def test_a_hit_does_not_make_an_entry_younger(world):
    await world.apply([work("a", cache=HOUR)])
    reasons = []
    for name in "abcd":
        reasons.append((await step_of(world, name)).get("reason"))
        await asyncio.sleep(2000)
    assert reasons == [None, "Cached", None, "Cached"]


async def test_entries_are_apart_by_workflow_step_and_key(world):
    steps = [work(name, cache={"key": "{{ input.id }}"}) for name in "ab"]
    for name in ("main", "other"):
        await world.apply(steps, name=name, input={"id": {"type": "integer"}})
    await step_of(world, "first", input={"id": 1})
    await step_of(world, "second", input={"id": 2})
    await step_of(world, "third", input={"id": 1}, workflow="other")
    assert (len(world.calls), len(await world.blobs("cache"))) == (6, 6)


async def test_items_share_their_steps_entries(world):
    each = work("a", give="{{ item }}", forEach="{{ input.ids }}", cache={"key": "{{ item }}"})
    await world.apply([each], input={"ids": {"type": "array"}})
    await step_of(world, "first", input={"ids": ["x", "y"]})
    assert (await step_of(world, "second", input={"ids": ["z", "x"]}))["output"] == ["z", "x"]
    assert len(world.calls) == 3


async def test_a_failure_is_not_kept(world):
    await world.run([work("a", fail=1, cache=HOUR)])
    assert await world.blobs("cache") == []


async def test_with_a_slot_the_work_is_done_once_for_all_who_wait(world):
    await world.apply([work("a", seconds=5, give=7, cache=HOUR, concurrency={"key": "k"})])
    steps = await asyncio.gather(*(step_of(world, name) for name in "abcd"))
    assert ([step["output"] for step in steps], len(world.calls)) == ([7] * 4, 1)


async def test_an_entry_that_no_longer_fits_the_step_is_a_miss(world):
    await world.apply([work("a", give=1, cache=HOUR)])
    await step_of(world, "first")
    await world.apply([work("a", give="one", cache=HOUR) | {"outputSchema": {"type": "string"}}])
    assert (await step_of(world, "second"))["output"] == "one"
    assert (await step_of(world, "third"))["reason"] == "Cached"


async def test_a_damaged_entry_is_a_miss(world):
    await world.run([work("a", give=1, cache=HOUR)])
    blob = await world.get(BLOB, *await world.blobs("cache"))
    await world.store.replace(BLOB, blob | {"spec": {"data": "v1:???"}})
    assert "reason" not in await step_of(world, "second")
    assert (await step_of(world, "third"))["reason"] == "Cached"


async def test_a_refused_entry_does_not_harm_the_run(world, caplog):
    await world.apply([work("a", seconds=5, cache=HOUR)])
    await world.submit()
    await asyncio.sleep(1)
    world.store.refuses_blobs = True
    assert (await world.finished())["phase"] == "Succeeded"
    await asyncio.sleep(5)
    assert "cannot cache the output of step a: exceeded quota" in caplog.text


async def test_expired_and_orphaned_entries_are_swept(world):
    lasting = [work(name, cache={"key": "k"}) for name in "bc"]
    await world.run([work("a", cache=HOUR), *lasting])

    async def left():
        await world.manager.sweep()
        return len(await world.blobs("cache"))

    assert await left() == 3
    await asyncio.sleep(3600)
    assert await left() == 2
    await world.apply(lasting[:1])
    assert await left() == 1
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    assert await left() == 0


async def test_a_result_that_was_undone_is_not_reused(world):
    steps = [work("a", cache=HOUR, compensate={"action": "work"}), work("b", after=["a"], fail="{{ input.fail }}")]
    await world.apply(steps, input={"fail": {"type": "integer"}})
    reasons = [
        (await step_of(world, f"r{n}", input={"fail": fail})).get("reason") for n, fail in enumerate((1, 0, 1, 0))
    ]
    assert reasons == [None, None, "Cached", "Cached"]
    assert world.steps_called.count("compensate:a") == 1
