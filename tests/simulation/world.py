"""Plays one seed: users act, leaders come and go, and then all must come to rest."""

import asyncio
import itertools
import math
import random

from stepwell.api.names import BLOB, LEASE, RUN, SIGNAL, WORKFLOW
from tests.simulation import final_checks
from tests.simulation.cluster import Cluster
from tests.simulation.context import NAMESPACE
from tests.simulation.faults import draw_weather
from tests.simulation.invariants import Witness
from tests.simulation.leader import Leader
from tests.simulation.postgres import Postgres
from tests.simulation.scenario import draw_scenario

_LONGEST_RUN_SECONDS = 3 * 86400
_LONGEST_TIDYING_SECONDS = 3600
_POSTGRES_AWAY_SECONDS = 300


class World:
    def __init__(self, stage, seed):
        self.stage, self.weather = stage, draw_weather(stage.chance)
        self.scenario = draw_scenario(random.Random(f"scenario {seed}"))
        self.cluster, self.postgres, self.jobs = Cluster(stage), Postgres(), {}
        mirror = self.postgres if self.weather.mirror else None
        self.witness = Witness(stage, self.cluster, mirror, self.scenario.workflows)
        self.leaders, self.deleted = [], set()
        self._tasks, self._numbers = [], itertools.count()
        self._is_changing = False

    def spawn(self, work):
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task):
        if not task.cancelled() and (error := task.exception()):
            self.stage.loop.call_exception_handler({"message": "a task failed", "exception": error})

    async def play(self):
        stage = self.stage
        stage.note(f"{self.weather}")
        for name, spec in self.scenario.workflows.items():
            await self._do("apply", name, spec)
        self._lead()
        outages = self.spawn(self._trouble_postgres())
        for time, *deed in self.scenario.deeds:
            await asyncio.sleep(time - stage.loop.time())
            await self._do(*deed)
        await self._until_none(self._unfinished, _LONGEST_RUN_SECONDS, "1, 4 every run ends")
        outages.cancel()
        self.postgres.outage = None
        await self._until_none(self._leftovers, _LONGEST_TIDYING_SECONDS, "3, 8, 10 nothing is left")
        final_checks.check_outcomes(self)
        final_checks.check_signals(self)
        if self.weather.mirror:
            final_checks.check_mirror(self)

    def may_upset(self, leader, where):
        is_possible = self.weather.changes and leader is self.leaders[-1] and not self._is_changing
        if is_possible and self.stage.happens(self.weather.upsets):
            way, self._is_changing = self.weather.changes.pop(), True
            self.stage.note(f"{way.upper()} of {leader} {where}")
            if way == "crash":
                leader.die()
            self.spawn(self._replace(leader, way))

    async def _replace(self, old, way):
        choose = self.stage.chance.choice

        async def resign():
            self.stage.loop.call_later(choose([0.01, 1]), self._lead)

        if way == "crash":
            await asyncio.sleep(choose([0.01, 1, 15, 150]))
            self._lead()
        elif way == "handover":
            await old.manager.stop(choose([0.1, 5]), resign)
        else:
            seconds = choose([0.5, 3, 20])
            old.cut_off_until = self.stage.clock() + seconds * 1000 * (way == "partition")
            self._lead()
            await asyncio.sleep(seconds + choose([0.1, 2]))
        old.die()

    def _lead(self):
        self.leaders.append(Leader(self, len(self.leaders)))
        self._is_changing = False

    async def _trouble_postgres(self):
        choose, kind = self.stage.chance.choice, self.weather.mirror
        if kind in ("down", "frozen"):
            self.postgres.outage = kind
            await asyncio.sleep(_POSTGRES_AWAY_SECONDS)
            # Failing every five seconds for hours would cost much, and show no more.
            self.postgres.outage = "frozen"
            await asyncio.sleep(math.inf)
        for outage in (choose(["down", "frozen"]), None) * 3 if kind == "flaky" else ():
            await asyncio.sleep(choose([0.05, 1, 10]))
            self.stage.note(f"Postgres is {outage or 'back'}")
            self.postgres.outage = outage

    async def _do(self, verb, name, spec=None):
        cluster, kind = self.cluster, WORKFLOW if verb == "apply" else RUN
        self.stage.note(f"USER {verb} {name} {spec or ''}")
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
            self.stage.loop.call_later(200, lambda: self.spawn(cluster.delete(RUN, NAMESPACE, name)))

    async def _until_none(self, find, seconds, rule):
        ends_at = self.stage.loop.time() + seconds
        while (found := find()) and self.stage.loop.time() < ends_at:
            await asyncio.sleep(max(self.stage.loop.time() / 4, 5))
            await self.cluster.collect_garbage()
        self.stage.require(not found, rule, ", ".join(found))

    def _unfinished(self):
        return [run.name for run in self.witness.runs.values() if not (run.state.end or run.is_gone)]

    def _leftovers(self):
        blobs = self.cluster.all(BLOB, label="stepwell.dev/blob=state")
        found = [*self.cluster.all(RUN), *self.cluster.all(SIGNAL), *self.cluster.all(LEASE), *blobs]
        rows = [
            f"the row of {run['name']}" for uid, run in self.postgres.runs.items() if uid not in self.postgres.deleted
        ]
        return [f"{each['kind']} {each['metadata']['name']}" for each in found] + rows
