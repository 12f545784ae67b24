"""Adds the views of a run's child runs to its own, breadth first and up to a limit."""

from collections import deque
from collections.abc import Awaitable, Callable

from stepwell.api.values import Object
from stepwell.client.errors import ForbiddenError, NotFoundError
from stepwell.engine.plan.step_path import item_of
from stepwell.engine.state.run import ITEMS_LISTED
from stepwell.views.record import RunRecord
from stepwell.views.runs import step_summary

MOST_CHILDREN = 100


async def with_children(
    record: RunRecord, read: Callable[[str], Awaitable[RunRecord]], view: Callable[[RunRecord], Object]
) -> Object:
    """A step that started a run gets its view as `child`, or else the reason as `childOmitted`."""
    waiting, reads = deque[Object](), 0

    def view_and_queue(run: RunRecord) -> Object:
        detail = view(run)
        steps = [*detail["steps"], *_first_items(run, {step["name"] for step in detail["steps"]})]
        waiting.extend(step for step in steps if "run" in step)
        return detail | {"steps": steps}

    root = view_and_queue(record)
    while waiting:
        step, reads = waiting.popleft(), reads + 1
        if reads > MOST_CHILDREN:
            step["childOmitted"] = f"only {MOST_CHILDREN} child runs are unfolded"
            continue
        try:
            step["child"] = view_and_queue(await read(step["run"]))
        except (NotFoundError, ForbiddenError) as error:
            step["childOmitted"] = str(error)
    return root


def _first_items(record: RunRecord, listed: set[str]) -> list[Object]:
    fans = record.state.fans
    names = (item_of(name, index) for name, fan in fans.items() for index in range(min(fan.total, ITEMS_LISTED)))
    return [step_summary(record, name) for name in names if name not in listed and record.state.step(name).child]
