"""A large forEach, whose state and backlog are in pages, through crashes of the operator."""

import asyncio

import pytest

from stepwell.api.limits import KIB
from stepwell.engine.state.run import fold
from tests.support.runtime import work
from tests.unit.runtime.test_ledger import ListMirror

pytestmark = pytest.mark.looptime


async def test_items_in_pages_survive_crashes_and_reach_a_mirror_that_was_away(world):
    await world.restart(mirror=ListMirror())
    await world.apply([work("each", seconds=10, give="{{ item }}") | {"forEach": list(range(1500))}])
    await world.submit()
    for _ in range(2):
        await asyncio.sleep(55)
        await world.restart(mirror=ListMirror())
    assert (await world.finished())["steps"]["each"]["items"]["succeeded"] == 1500
    state = await world.state()
    assert (state.step("each").output, state) == (list(range(1500)), fold(world.facts))
    assert world.store.largest_status < 32 * KIB
    await world.restart(mirror=(mirror := ListMirror()))
    await mirror.catch_up()
    assert mirror.facts == world.facts
