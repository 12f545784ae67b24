"""A rollback's work grows in step with its items. Function calls are counted, since time is noisy."""

import cProfile

import pytest

from tests.support.runtime import work

pytestmark = pytest.mark.looptime


async def calls_to_undo(world, items, action):
    each = {"name": "a", "action": "set", "forEach": list(range(items)), "compensate": {"action": action}}
    each["with"] = {"text": "x" * 500}  # At both sizes, the step's output is too long for the status to show.
    await world.apply([each, work("last", after=["a"], fail=1)])
    with cProfile.Profile() as profile:
        await world.submit(name := f"run-{items}")
        await world.finished(name)
    state = await world.state(name)
    undone = [name for name, step in state.steps.items() if ":" in name and step.phase == "Succeeded"]
    assert undone == [f"compensate:a[{index}]" for index in reversed(range(items))]
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize(("action", "items"), [("set", 50), ("work", 20)])
async def test_ten_times_the_items_take_ten_times_the_calls(world, action, items):
    assert await calls_to_undo(world, 10 * items, action) < 11 * await calls_to_undo(world, items, action)
