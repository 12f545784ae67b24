"""Finds the steps that wait for branches of which only one is ever taken.

A step with routes has several endings: one for each route, and one for taking none. Each ending is a bit, and each step
has the mask of the endings that rule it out. If that covers all the endings of an earlier step, it never runs.
"""

import operator
from collections.abc import Iterator
from functools import reduce
from graphlib import CycleError, TopologicalSorter

from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.plan.plan import Plan, is_failure_event


class _Endings:
    def __init__(self, plan: Plan) -> None:
        self.all: dict[str, int] = {}
        self.failures: dict[str, int] = {}
        self.routing_to: dict[tuple[str, str], int] = {}
        # A spare bit follows each step's endings. Adding 1 to them carries into it only if all are set.
        self._firsts = self._spares = 0
        first = 1
        for step in (step for step in plan.spec.steps if step.next):
            spare = first << len(step.next) + 1
            self.all[step.name], self.failures[step.name] = spare - first, 0
            for index, route in enumerate(step.next):
                if is_failure_event(step, route.event):
                    self.failures[step.name] |= first << index
                for target in route.to:
                    self.routing_to[step.name, target] = self.routing_to.get((step.name, target), 0) | first << index
            self._firsts, self._spares, first = self._firsts | first, self._spares | spare, spare << 1

    def is_impossible(self, ruled_out: int) -> bool:
        return bool(ruled_out + self._firsts & self._spares)

    def fork_of(self, ruled_out: int) -> str:
        return next(name for name, endings in self.all.items() if ruled_out & endings == endings)


def never_running(plan: Plan) -> Iterator[Problem]:
    graph, endings = plan.graph, _Endings(plan)
    if not endings.all or len(graph.after) < len(plan.spec.steps):
        return
    try:
        order = list(TopologicalSorter({n: (*graph.after[n], *graph.routers[n]) for n in graph.after}).static_order())
    except CycleError:
        return
    ruled_out: dict[str, int] = {}
    for name in order:
        routers = () if name in graph.start else graph.routers[name]
        live = [router for router in routers if router in ruled_out]
        # What follows a step that never runs is left out: one warning is enough.
        if (routers and not live) or any(earlier not in ruled_out for earlier in graph.after[name]):
            continue
        waits = reduce(operator.or_, (ruled_out[each] | endings.failures.get(each, 0) for each in graph.after[name]), 0)
        ways = [waits | ruled_out[each] | endings.all[each] & ~endings.routing_to[each, name] for each in live]
        ways = ways or [waits]
        if possible := [way for way in ways if not endings.is_impossible(way)]:
            ruled_out[name] = reduce(operator.and_, possible)
        else:
            needed = ", ".join([*dict.fromkeys((*graph.after[name], *live[:1]))][:10])
            message = (
                f"step {name!r} never runs: it needs different endings of step {endings.fork_of(ways[0])!r} at once "
                f"(it waits for {needed}); remove `after`, and end each branch with `next: [{{to: [{name}]}}]`"
            )
            yield Problem((*plan.steps[name].path, "after"), WarningCode.NEVER_RUNS, message)
