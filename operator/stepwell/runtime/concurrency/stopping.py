"""The attempts of one run that are over in its state, and whose Pod, action or child run has yet to stop."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.effects import Attempt

LONGEST_STOP_SECONDS = 300
"""For an action or a child run. A Pod is waited for until it has stopped, or its node is lost."""
LOOK_FOR_PODS_SECONDS = 1
"""How often to ask after the Pods of a run that no executor here follows."""

_Ordered: TypeAlias = dict[asyncio.Task[None], None]


@dataclass(frozen=True)
class Stop:
    attempt: Attempt
    was_cut_short: bool
    """It is a Job or a child run whose own work may go on. Otherwise what is left is an action, or a sidecar."""
    holds_up_retry: bool


async def until_stopped(tasks: list[asyncio.Task[None]]) -> None:
    """One at a time, the latest first: a thousand items may each wait for a thousand stops."""
    for task in reversed(tasks):
        if not task.done():
            await asyncio.wait([task])


class Stopping:
    __slots__ = ("_before_retry", "_cut_short", "_follows", "_on_stopped", "_stops")

    def __init__(self, follows: Callable[[str, str], bool], on_stopped: Callable[[Stop], None]) -> None:
        """`follows` says whether one step is meant to come after another."""
        self._follows, self._on_stopped = follows, on_stopped
        self._stops: dict[asyncio.Task[None], Stop] = {}
        """By the task that ends once it has stopped."""
        self._before_retry: dict[str, _Ordered] = {}
        """By step or item."""
        self._cut_short: dict[str, _Ordered] = {}
        """By step, whose items count together."""

    @property
    def attempts(self) -> list[Attempt]:
        return [stop.attempt for stop in self._stops.values()]

    @property
    def steps(self) -> dict[asyncio.Task[None], str]:
        return {task: stop.attempt.step.name for task, stop in self._stops.items()}

    @property
    def has_work_cut_short(self) -> bool:
        return bool(self._cut_short)

    def add(self, task: asyncio.Task[None], stop: Stop) -> None:
        self._stops[task] = stop
        for index, name in self._indexes_of(stop):
            index.setdefault(name, {})[task] = None
        task.add_done_callback(self._remove)

    def awaited_by(self, attempt: Attempt) -> list[asyncio.Task[None]]:
        """Those that this attempt must not overlap."""
        if attempt.is_cleanup:
            return list(self._stops)
        if not attempt.number or attempt.job or attempt.child or attempt.claim:
            return []
        name = attempt.step.name
        awaited = list(self._before_retry.get(name, ()))
        for earlier, tasks in self._cut_short.items():
            if earlier != name and self._follows(name, earlier):
                awaited += tasks
        return awaited

    def _indexes_of(self, stop: Stop) -> list[tuple[dict[str, _Ordered], str]]:
        name = stop.attempt.step.name
        own = [(self._before_retry, name)] if stop.holds_up_retry else []
        return [*own, (self._cut_short, parse_step(name).base)] if stop.was_cut_short else own

    def _remove(self, task: asyncio.Task[None]) -> None:
        stop = self._stops.pop(task)
        for index, name in self._indexes_of(stop):
            del index[name][task]
            if not index[name]:
                del index[name]
        if not task.cancelled():
            self._on_stopped(stop)
