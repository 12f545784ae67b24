"""Replaces workers in a local run: an `external` step runs the action that has the same name as its queue."""

from collections.abc import Callable
from dataclasses import replace

from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Update
from stepwell.runtime.ports import Executor


def can_serve(catalog: Catalog, queue: str) -> bool:
    return queue in catalog and not catalog[queue].disabled and not catalog[queue].pure


def describe_unserved(queue: str) -> str:
    return (
        f"waits for a worker of the queue {queue!r}, and no worker can reach this command; "
        f"pass --actions with a module that has an action named {queue!r}, which then does the work"
    )


def as_action(attempt: Attempt) -> Attempt:
    assert attempt.step.external is not None
    return replace(attempt, step=attempt.step.model_copy(update={"action": attempt.step.external.queue}))


class LocalWorkers(Executor):
    def __init__(self, actions: Executor, catalog: Catalog) -> None:
        self._actions, self._catalog = actions, catalog

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        assert attempt.step.external is not None
        if not can_serve(self._catalog, queue := attempt.step.external.queue):
            # A program's queues are not known before it runs.
            return Fault("NoWorker", f"it {describe_unserved(queue)}")
        return await self._actions.run(as_action(attempt), show)
