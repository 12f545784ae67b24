"""Runs a seed so that it goes the same way in any process.

The runtime loops over some sets. Those of text follow PYTHONHASHSEED, which `__main__` pins. Those of objects would
follow addresses in memory, so here such objects hash by the order in which they were first hashed.
"""

import asyncio
import contextlib
import itertools
import logging
import traceback
from typing import NamedTuple
from unittest.mock import patch

from stepwell.runtime.runs.reconciler import RunReconciler
from stepwell.runtime.store import StoreError
from stepwell.testing.errors import StuckError
from tests.simulation.context import SeedContext
from tests.simulation.world import World

_MOST_TIMERS = 1_000_000


class Result(NamedTuple):
    seed: int
    violation: str | None
    digest: str
    """Of its whole trace."""


class _Task(asyncio.Task):
    """Unlike its base, it can be patched."""


class _Errors(logging.Handler):
    """The runtime logs what it cannot handle, and goes on."""

    def __init__(self, context):
        super().__init__(logging.ERROR)
        self._context = context

    def emit(self, record):
        error = record.exc_info and record.exc_info[1]
        if not isinstance(error, StoreError) and "on purpose" not in (message := record.getMessage()):
            _fail(self._context, message, error)


def _fail(context, message, error):
    context.require(False, "contained", f"{message}\n{''.join(traceback.format_exception(error)) if error else ''}")


def run_seed(seed, is_traced=False):
    context, numbers = SeedContext(seed, is_traced), itertools.count()

    def in_order(self):
        if not hasattr(self, "order_of_hashing"):
            self.order_of_hashing = next(numbers)
        return self.order_of_hashing

    loop = context.loop
    loop.set_task_factory(lambda loop, coroutine, **options: _Task(coroutine, loop=loop, **options))
    loop.set_exception_handler(lambda _, event: _fail(context, event["message"], event.get("exception")))
    with contextlib.ExitStack() as stack, contextlib.closing(loop):
        stack.enter_context(patch.object(RunReconciler, "__hash__", lambda run: hash(run.ref.uid)))
        for hashed in (_Task, asyncio.Event):
            stack.enter_context(patch.object(hashed, "__hash__", in_order))
        stack.enter_context(patch.multiple(logging.getLogger("stepwell"), handlers=[_Errors(context)], propagate=False))
        world = World(context, seed)
        try:
            _run(context, loop.create_task(world.run()))
        except StuckError as error:
            context.require(False, "no spinning", str(error))
        except Exception as error:  # noqa: BLE001 - the seed must be named
            context.require(False, "a check", "".join(traceback.format_exception(error)))
        result = Result(seed, context.violation, context.digest.hexdigest()[:16])
        context.violation = "over"
        _clear(loop, world)
    return result


def _run(context, task):
    for _ in range(_MOST_TIMERS):
        context.loop.settle()
        if task.done():
            return task.result()
        if context.violation:
            return None
        context.loop.next_timer()
        context.loop.fire_next_timer()
    raise StuckError("it never comes to rest")


def _clear(loop, world):
    """So that nothing of this seed is finalised during another."""
    world.faults.changes.clear()
    for leader in world.leaders:
        leader.ended_at = 0
    while tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        loop.call_soon(loop.stop)
        loop.settle()
