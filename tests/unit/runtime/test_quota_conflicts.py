"""A create that loses the race for a quota gets a conflict and stores nothing, so the object must be created again."""

import asyncio

import pytest

from stepwell.api.names import BLOB, RUN
from stepwell.runtime.store import ConflictError
from tests.support.runtime import work
from tests.unit.runtime.test_children import begin, call
from tests.unit.runtime.test_triggers import HOUR, schedule, slots_run

pytestmark = pytest.mark.looptime


def lose_one_create(world, kind, is_chosen=lambda _: True):
    create, errors = world.store.create, [ConflictError("Operation cannot be fulfilled on resourcequotas")]

    async def racing_create(its_kind, resource):
        if its_kind == kind and errors and is_chosen(resource):
            raise errors.pop()
        return await create(its_kind, resource)

    world.store.create = racing_create
    return errors


async def test_a_scheduled_run_is_not_skipped(world):
    await schedule(world)
    errors = lose_one_create(world, RUN)
    await asyncio.sleep(HOUR + 60)
    assert (slots_run(world), errors) == (["01T01:00"], [])


async def test_a_child_run_is_not_refused(world):
    errors = lose_one_create(world, RUN, lambda run: "parent" in run["spec"])
    await begin(world, [call()], [work("a")])
    assert ((await world.finished())["phase"], errors) == ("Succeeded", [])


async def test_a_run_never_names_a_blob_that_was_not_stored(world):
    errors = lose_one_create(world, BLOB)
    await world.apply([{"name": "nap", "sleep": "1m"}])
    await world.submit()
    await asyncio.sleep(10)
    assert ([blob async for blob in world.store.scan(BLOB)] != [], errors) == (True, [])
