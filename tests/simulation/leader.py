"""One term of one operator, put together as `server/leader.py` does. All that it does passes through `call`."""

import asyncio
import contextlib
import math

from stepwell.actions.base import Action
from stepwell.actions.decorators import declaration_of
from stepwell.actions.registry import catalog_of
from stepwell.api.names import RUN, SIGNAL, WORKFLOW
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.rules.effects import AttemptKind
from stepwell.mirror.writer import PostgresMirror
from stepwell.runtime.manager import Manager
from stepwell.runtime.services import Caps, Services
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.store import StoreError
from stepwell.runtime.tasks import with_retries
from tests.simulation.cluster import Connection, Watch
from tests.simulation.executors import Actions, Jobs, work
from tests.simulation.postgres import Database
from tests.simulation.program import follow_trees
from tests.support.runtime import InlineRunner

_ACTIONS = {"work": Action(Signature(), work)}
_PROGRAMS = {"tree": declaration_of(follow_trees).declared}
_CATALOG = catalog_of(_ACTIONS, _PROGRAMS)
_SWEEP_SECONDS = 300


class DecisionRunner(InlineRunner):
    def __init__(self, wait_for_turn):
        self._wait_for_turn = wait_for_turn

    async def run(self, namespace, definition, work, refresh=None, **_):
        """The operator decides in a thread, so news can come before and after."""
        await self._wait_for_turn()
        if refresh:
            refresh()
        await asyncio.sleep(0)
        result = work()
        await asyncio.sleep(0.001)
        return result


class Leader:
    def __init__(self, world, number):
        self._world, self._context, self._number, self.faults = world, world.context, number, world.faults
        self.began_at, self.ended_at, self.cut_off_until = self._context.clock(), math.inf, 0
        self.had_gap = asyncio.Event()
        clock, checker, decision_runner = self._context.clock, world.checker, DecisionRunner(self.network_delay)
        store = Connection(self, world.cluster, checker)
        self._mirror = PostgresMirror(Database(self, world.postgres), clock) if self.faults.mirror else None
        jobs = Jobs(self, checker, world.jobs, clock)
        services = Services(
            store=store,
            definitions=Definitions(store, _CATALOG, decision_runner, clock),
            executors={AttemptKind.ACTION: Actions(self, checker, _ACTIONS, store, clock), AttemptKind.JOB: jobs},
            programs=_PROGRAMS,
            decision_runner=decision_runner,
            caps=Caps(jobs=1, actions=2) if self.faults.is_capped else Caps(),
            clock=clock,
            mirror=self._mirror,
            observers=[checker],
            retention=self.faults.retention,
        )
        self.manager = Manager(services)
        self._watches = [Watch(self._context, self, world.cluster, kind) for kind in (WORKFLOW, RUN, SIGNAL)]
        loops = [self._watch(), self._sweep_for_ever(), *([self._mirror.run()] if self._mirror else [])]
        self._loops = [world.spawn(loop) for loop in loops]
        self._context.note(f"{self} leads")

    def __str__(self):
        return f"operator{self._number}"

    @property
    def is_alive(self):
        return self.ended_at == math.inf

    def die(self):
        if self.is_alive:
            self._context.note(f"{self} is gone")
            self.ended_at = self._context.clock()
            for watch in self._watches:
                with contextlib.suppress(ValueError):
                    self._world.cluster.listeners.remove(watch.take)
            for task in self._loops:
                task.cancel()
            self._world.spawn(self.manager.abandon())

    async def may_die(self, where):
        self._world.may_change_leader(self, where)
        if not self.is_alive:
            raise asyncio.CancelledError

    async def call(self, what, serve, is_write=False):
        """A request that has been sent is served, even if its sender has died or lost interest meanwhile."""
        if is_write or not self.is_alive:
            await self.may_die(f"before {what}")
        reply = self._context.loop.create_future()
        self._context.loop.call_later(self._latency(), self._arrive, what, serve, is_write, reply)
        result, error = await reply
        if not self.is_alive:
            raise asyncio.CancelledError
        if error:
            raise error
        return result

    def _arrive(self, what, serve, is_write, reply):
        context, result, error = self._context, None, None
        if context.happens(self.faults.errors):
            error = StoreError("the request was lost")
        else:
            try:
                result = serve()
            except (StoreError, OSError) as refusal:
                error = refusal
            if context.happens(self.faults.errors):
                error = StoreError("the reply was lost")
        context.note(f"{self} {what}" + (f": {error}" if error else ""))
        if is_write:
            self._world.may_change_leader(self, f"after {what}")
        context.loop.call_later(self._latency(), lambda: reply.done() or reply.set_result((result, error)))

    def _latency(self):
        context = self._context
        own = context.rng.randint(1, 2000 if context.happens(self.faults.slow_calls) else 5)
        return (max(self.cut_off_until - context.clock(), 0) + own) / 1000

    async def network_delay(self):
        await asyncio.sleep(self._latency())

    def lag(self):
        """When an event of this moment will come."""
        context = self._context
        return context.clock() + context.rng.randint(0, 5000 if context.happens(self.faults.slow_events) else 8)

    async def wait_until(self, time):
        await asyncio.sleep((max(time, self.cut_off_until) - self._context.clock()) / 1000)

    async def _watch(self):
        await with_retries("list signals", self.manager.signals.load)
        self._world.cluster.listeners += [watch.take for watch in self._watches]
        await asyncio.gather(*(watch.run() for watch in self._watches))

    async def _sweep_for_ever(self):
        while True:
            await with_retries("sweep", self._sweep)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_SWEEP_SECONDS):
                    await self.had_gap.wait()
            self.had_gap.clear()

    async def _sweep(self):
        began_at = self._context.clock()
        listed = await self.manager.sweep()
        if self._mirror:
            self._mirror.mark_unlisted(listed, began_at, ())
