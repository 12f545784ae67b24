"""Runs one seed: users make requests, leaders come and go, and at the end every run must have finished."""

import asyncio
import itertools
import math
import random

from stepwell.api.names import BLOB, LEASE, RUN, SIGNAL, WORKFLOW
from tests.simulation import final_checks
from tests.simulation.cluster import Cluster
from tests.simulation.context import NAMESPACE
from tests.simulation.faults import draw_faults
from tests.simulation.invariants import InvariantChecker
from tests.simulation.leader import Leader
from tests.simulation.postgres import Postgres
from tests.simulation.scenario import draw_scenario

_LONGEST_RUN_SECONDS = 3 * 86400
_LONGEST_CLEANUP_SECONDS = 3600
_POSTGRES_AWAY_SECONDS = 300


class World:
    def __init__(self, context, seed):
        self.context, self.faults = context, draw_faults(context.rng)
        self.scenario = draw_scenario(random.Random(f"scenario {seed}"))
        self.cluster, self.postgres, self.jobs = Cluster(context), Postgres(), {}
        mirror = self.postgres if self.faults.mirror else None
        self.checker = InvariantChecker(context, self.cluster, mirror, self.scenario.workflows)
        self.leaders, self.deleted = [], set()
        self._tasks, self._numbers = [], itertools.count()
        self._is_changing = False

    def spawn(self, work):
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task):
        if not task.cancelled() and (error := task.exception()):
            self.context.loop.call_exception_handler({"message": "a task failed", "exception": error})

    async def run(self):
        context = self.context
        context.note(f"{self.faults}")
        for name, spec in self.scenario.workflows.items():
            await self._do("apply", name, spec)
        self._start_leader()
        outages = self.spawn(self._interrupt_postgres())
        for time, *request in self.scenario.requests:
            await asyncio.sleep(time - context.loop.time())
            await self._do(*request)
        await self._until_none(self._unfinished, _LONGEST_RUN_SECONDS, "1, 4 every run ends")
        outages.cancel()
        self.postgres.outage = None
        await self._until_none(self._leftovers, _LONGEST_CLEANUP_SECONDS, "3, 8, 10 nothing is left")
        final_checks.check_outcomes(self)
        final_checks.check_signals(self)
        if self.faults.mirror:
            final_checks.check_mirror(self)

    def may_change_leader(self, leader, where):
        is_possible = self.faults.changes and leader is self.leaders[-1] and not self._is_changing
        if is_possible and self.context.happens(self.faults.leader_change_rate):
            way, self._is_changing = self.faults.changes.pop(), True
            self.context.note(f"{way.upper()} of {leader} {where}")
            if way == "crash":
                leader.die()
            self.spawn(self._replace(leader, way))

    async def _replace(self, old, way):
        choose = self.context.rng.choice

        async def resign():
            self.context.loop.call_later(choose([0.01, 1]), self._start_leader)

        if way == "crash":
            await asyncio.sleep(choose([0.01, 1, 15, 150]))
            self._start_leader()
        elif way == "handover":
            await old.manager.stop(choose([0.1, 5]), resign)
        else:
            seconds = choose([0.5, 3, 20])
            old.cut_off_until = self.context.clock() + seconds * 1000 * (way == "partition")
            self._start_leader()
            await asyncio.sleep(seconds + choose([0.1, 2]))
        old.die()

    def _start_leader(self):
        self.leaders.append(Leader(self, len(self.leaders)))
        self._is_changing = False

    async def _interrupt_postgres(self):
        choose, kind = self.context.rng.choice, self.faults.mirror
        if kind in ("down", "frozen"):
            self.postgres.outage = kind
            await asyncio.sleep(_POSTGRES_AWAY_SECONDS)
            # Failing every five seconds for hours would cost much, and show no more.
            self.postgres.outage = "frozen"
            await asyncio.sleep(math.inf)
        for outage in (choose(["down", "frozen"]), None) * 3 if kind == "flaky" else ():
            await asyncio.sleep(choose([0.05, 1, 10]))
            self.context.note(f"Postgres is {outage or 'back'}")
            self.postgres.outage = outage

    async def _do(self, verb, name, spec=None):
        cluster, kind = self.cluster, WORKFLOW if verb == "apply" else RUN
        self.context.note(f"USER {verb} {name} {spec or ''}")
        current, metadata = cluster.peek(kind, NAMESPACE, name), {"namespace": NAMESPACE, "name": name}
        if verb in ("apply", "edit") and current:
            await cluster.replace(kind, current | {"spec": current["spec"] | spec})
        elif verb in ("apply", "submit"):
            await cluster.create(kind, {"metadata": metadata, "spec": spec})
        elif verb == "send":
            metadata["name"] = f"signal{99 - next(self._numbers)}"  # A list shows them in the wrong order.
            await cluster.create(SIGNAL, {"metadata": metadata, "spec": spec | {"run": name} if name else spec})
        elif verb == "delete":
            self.deleted.add(name)
            await cluster.delete(RUN, NAMESPACE, name)
        elif verb == "plant":
            status = {"phase": "Running", "state": "v1:AAAA"}
            await cluster.create(RUN, {"metadata": metadata, "spec": {"workflow": "main"}, "status": status})
            self.context.loop.call_later(200, lambda: self.spawn(cluster.delete(RUN, NAMESPACE, name)))

    async def _until_none(self, find, seconds, rule):
        ends_at = self.context.loop.time() + seconds
        while (found := find()) and self.context.loop.time() < ends_at:
            await asyncio.sleep(max(self.context.loop.time() / 4, 5))
            await self.cluster.collect_garbage()
        self.context.require(not found, rule, ", ".join(found))

    def _unfinished(self):
        return [run.name for run in self.checker.runs.values() if not (run.state.end or run.is_gone)]

    def _leftovers(self):
        blobs = self.cluster.all(BLOB, label="stepwell.dev/blob=state")
        found = [*self.cluster.all(RUN), *self.cluster.all(SIGNAL), *self.cluster.all(LEASE), *blobs]
        rows = [
            f"the row of {run['name']}" for uid, run in self.postgres.runs.items() if uid not in self.postgres.deleted
        ]
        return [f"{each['kind']} {each['metadata']['name']}" for each in found] + rows
