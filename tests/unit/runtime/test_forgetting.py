"""What a run leaves in the operator's memory once it is over."""

import asyncio
import gc
import subprocess
import sys
import weakref

import pytest

from stepwell.api.names import RUN
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime


@pytest.fixture(autouse=True)
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("ending", ["success", "cancel", "deletion"])
async def test_its_state_is_freed_without_the_collector(world, ending):
    await world.apply([work("each", forEach=[1, 2], seconds=10), {"name": "wait", "signal": {}}])
    await world.submit()
    await asyncio.sleep(1)
    world.calls.clear()
    (run,) = world.manager.unfinished
    started = weakref.ref(run.ledger.state.start)
    del run
    if ending == "success":
        await world.send("go", "wait")
    elif ending == "cancel":
        await world.edit(cancel=True)
    else:
        await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(60)
    world.facts.clear()
    assert started() is None


def test_freed_memory_goes_back_to_the_system():
    script = """
import asyncio, psutil
from stepwell.server import trimming
trimming._SECONDS = 0
kept = [b"x" * size for size in [50_000] * 2000][49::50]
before = psutil.Process().memory_info().rss
async def main():
    task = asyncio.create_task(trimming.trim_for_ever())
    while psutil.Process().memory_info().rss > before - 50_000_000:
        await asyncio.sleep(0)
asyncio.run(main())
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0
