"""Signals that name a Workflow and a concurrency key."""

import asyncio

import pytest

from stepwell.api.names import RUN, SIGNAL
from tests.support.runtime import NAMESPACE

pytestmark = pytest.mark.looptime


async def define(world, *steps, **step):
    steps = steps or [{"name": "paid", "signal": {}, **step}]
    await world.apply(list(steps), concurrency={"key": "{{ input.order }}"}, input={"order": {"type": "string"}})


async def start(world, name, order="1"):
    await world.submit(name, input={"order": order})


async def send(world, title, payload=None, key="1", labels=None):
    spec = {"workflow": "main", "key": key, "name": "paid", "payload": payload}
    metadata = {"namespace": NAMESPACE, "name": title, "labels": labels or {}}
    await world.store.create(SIGNAL, {"metadata": metadata, "spec": spec})


async def test_it_goes_to_the_holder_and_not_to_those_in_line(world):
    await define(world)
    for name, order in (("a", "1"), ("b", "1"), ("c", "2")):
        await start(world, name, order)
    await asyncio.sleep(1)
    await send(world, "s", 42)
    assert (await world.finished("a"))["steps"]["paid"]["output"] == 42
    await asyncio.sleep(1)
    assert (await world.verdict("s"), await world.phases("b", "c")) == ("Delivered", ["Waiting", "Waiting"])


async def test_early_ones_are_kept_in_order(world):
    await define(world, *({"name": f"s{n}", "signal": {"name": "paid"}} for n in range(3)))
    for number, title in enumerate("cba"):
        await send(world, title, number)
    await asyncio.sleep(200)
    await start(world, "run")
    steps = (await world.finished(within=5))["steps"]
    assert [steps[f"s{n}"]["output"] for n in range(3)] == [0, 1, 2]


async def test_one_whose_key_nobody_holds_is_rejected_after_five_minutes(world):
    await define(world)
    await start(world, "run", "2")
    await send(world, "s")
    await asyncio.sleep(298)
    assert await world.verdict("s") == "Pending"
    await asyncio.sleep(3)
    assert await world.verdict("s") == "RunNotFound"
    assert "concurrency key '1'" in (await world.status("s", SIGNAL))["message"]


@pytest.mark.parametrize("has_started", [False, True])
async def test_one_sent_in_time_while_the_operator_was_down_is_not_late(world, has_started):
    await define(world, timeout="1m")
    if has_started:
        await start(world, "run")
        await asyncio.sleep(1)
    await world.crash()
    await send(world, "s")
    if not has_started:
        await start(world, "run")
    await asyncio.sleep(1000)
    world.store.seconds_to_list = 0.3
    await world.boot()
    assert (await world.finished())["phase"] == "Succeeded"


@pytest.mark.parametrize("milliseconds", range(0, 60, 2))
async def test_a_crash_at_any_moment_never_lets_a_second_run_take_it(world, milliseconds):
    await define(world)
    for name in "ab":
        await start(world, name)
    await asyncio.sleep(1)
    await send(world, "s")
    await asyncio.sleep(milliseconds / 1000)
    await world.crash()
    await world.boot()
    await asyncio.sleep(600)
    assert (await world.verdict("s"), await world.phases("a", "b")) == ("Delivered", ["Succeeded", "Waiting"])


async def test_a_run_of_the_same_name_does_not_take_one_that_was_bound(world):
    await define(world)
    await start(world, "run")
    await asyncio.sleep(1)
    await send(world, "s")
    await asyncio.sleep(0.003)
    await world.crash()
    assert (await world.get(SIGNAL, "s"))["metadata"]["labels"]["stepwell.dev/run"] == "run"
    await world.store.delete(RUN, NAMESPACE, "run")
    await start(world, "run")
    await world.boot()
    await asyncio.sleep(1)
    assert (await world.verdict("s"), await world.phases("run")) == ("RunNotFound", ["Waiting"])


async def test_a_copy_of_a_delivered_one_goes_to_the_next_holder(world):
    await define(world)
    for name in "ab":
        await start(world, name)
    await send(world, "s")
    await world.finished("a")
    await send(world, "copy", labels=(await world.get(SIGNAL, "s"))["metadata"]["labels"])
    assert (await world.finished("b", within=5))["phase"] == "Succeeded"
