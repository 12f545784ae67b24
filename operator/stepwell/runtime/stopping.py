"""The attempts of one run that are over in its state, and whose Pod, action or child run has yet to stop."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stepwell.engine.effects import Attempt

LOOK_FOR_PODS_SECONDS = 1
"""How often to ask after the Pods of a run that is gone, which no executor follows."""


@dataclass(frozen=True)
class Stop:
    attempt: Attempt
    was_cut_short: bool
    """It is a Job or a child run whose own work may go on. Otherwise what is left is an action, or a sidecar."""


class Stopping:
    __slots__ = ("_follows", "_on_stopped", "_stops")

    def __init__(self, follows: Callable[[str, str], bool], on_stopped: Callable[[Stop], None]) -> None:
        """`follows` says whether one step is meant to come after another."""
        self._follows, self._on_stopped = follows, on_stopped
        self._stops: dict[asyncio.Task[None], Stop] = {}
        """By the task that ends once it has stopped."""

    @property
    def attempts(self) -> list[Attempt]:
        return [stop.attempt for stop in self._stops.values()]

    @property
    def steps(self) -> dict[asyncio.Task[None], str]:
        return {task: stop.attempt.step.name for task, stop in self._stops.items()}

    @property
    def has_work_cut_short(self) -> bool:
        return any(stop.was_cut_short for stop in self._stops.values())

    def add(self, task: asyncio.Task[None], stop: Stop) -> None:
        self._stops[task] = stop
        task.add_done_callback(self._remove)

    def awaited_by(self, attempt: Attempt) -> Iterator[asyncio.Task[None]]:
        """Those that this attempt must not overlap."""
        if attempt.is_cleanup:
            yield from self._stops
        elif attempt.number and not (attempt.job or attempt.child or attempt.claim):
            name = attempt.step.name
            for task, stop in self._stops.items():
                if (earlier := stop.attempt.step.name) == name:
                    if stop.attempt.kind == "job":
                        yield task
                elif stop.was_cut_short and self._follows(name, earlier):
                    yield task

    def _remove(self, task: asyncio.Task[None]) -> None:
        stop = self._stops.pop(task)
        if not task.cancelled():
            self._on_stopped(stop)
