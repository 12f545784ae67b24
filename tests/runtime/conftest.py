import asyncio

import pytest

from tests.runtime.world import World


@pytest.fixture
async def world():
    world = World()
    before = asyncio.all_tasks()
    world.start()
    yield world
    await world.crash()
    leaked = {task for task in asyncio.all_tasks() - before if task is not asyncio.current_task()}
    assert not leaked
