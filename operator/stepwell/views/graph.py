"""A definition or a run as nodes and edges. Ids come from names, so they stay the same as the run goes on."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from stepwell.api.run import StepPhase
from stepwell.api.steps import END
from stepwell.api.values import Object, present
from stepwell.engine.plan.plan import OK, Plan, PlannedRoute, PlannedStep
from stepwell.engine.plan.step_path import compensation_of, notification_of, parse_step
from stepwell.engine.rules.flow import is_done_with_nodes
from stepwell.engine.state.run import ITEMS_LISTED, RunState
from stepwell.engine.state.step import NOT_SELECTED, RECORDED, StepState
from stepwell.views.record import RunRecord
from stepwell.views.routes import routes_taken
from stepwell.views.runs import STEPS_AT_ONCE, step_summary

CHOSEN, SKIPPED, PENDING, BLOCKED = "chosen", "skipped", "pending", "blocked"
_COMPANIONS = {"compensate": compensation_of, "notify": notification_of}


@dataclass(frozen=True)
class _Edge:
    kind: str
    source: str
    target: str
    label: str | None = None
    route: PlannedRoute | None = None
    occurrence: int = 1

    def view(self, state: str) -> Object:
        event = f":{self.route.spec.event}" if self.route else ""
        repeat = f":{self.occurrence}" if self.occurrence > 1 else ""
        own = f"{self.kind}:{self.source}>{self.target}{event}{repeat}"
        ends = {"from": self.source, "to": self.target}
        return present({"id": own, **ends, "kind": self.kind, "label": self.label, "state": state})


def definition_graph(plan: Plan) -> Object:
    return {"nodes": list(_declared_nodes(plan)), "edges": [edge.view(PENDING) for edge in _declared_edges(plan)]}


def run_graph(record: RunRecord, *, payloads: bool = False) -> Object:
    """Of a long history, only the latest and the open calls are shown. `omitted` counts the rest."""
    state, plan = record.state, record.plan
    if plan is None:
        return {"nodes": [], "edges": []}
    items: dict[str, list[StepState]] = defaultdict(list)
    for name, step in state.steps.items():
        if (path := parse_step(name)).is_item:
            items[path.base].append(step)
    nodes = [node | _progress(record, node["id"], items[node["id"]], payloads) for node in _declared_nodes(plan)]
    added, omitted = _added_names(state)
    nodes += [{"id": name, "dynamic": True, **_summary(record, name, payloads)} for name in added]
    begun = {*state.steps, *(name for name, steps in items.items() if steps)}
    shown = {node["id"] for node in nodes}
    edges = [
        edge.view(_edge_state(edge, plan, state, begun))
        for edge in (*_declared_edges(plan), *_added_edges(plan, state, added))
        if edge.source in shown
    ]
    return present({"nodes": nodes, "edges": edges, "omitted": omitted or None})


def _program_id(plan: Plan) -> str:
    return f"program:{plan.spec.program}"


def _declared_nodes(plan: Plan) -> Iterator[Object]:
    if plan.spec.program:
        yield {"id": _program_id(plan), "name": plan.spec.program, "kind": "program", "start": True}
    start = set(plan.graph.start)
    for name, step in plan.steps.items():
        spec = step.spec
        yield present(
            {
                "id": name,
                "name": name,
                "kind": step.kind and step.kind.value,
                "role": _role(plan, name),
                "action": spec.action,
                "workflow": spec.workflow and spec.workflow.name,
                "when": spec.when,
                "start": name in start or None,
                "forEach": spec.for_each is not None or None,
                "irreversible": spec.irreversible or None,
            }
        )
    if _routes_to_end(plan):
        yield {"id": END, "name": END, "kind": END}


def _role(plan: Plan, name: str) -> str | None:
    if companion := parse_step(name).companion:
        return companion.value
    return "finally" if name in plan.finally_steps else None


def _routes_to_end(plan: Plan) -> bool:
    return any(END in route.to for step in plan.spec.steps for route in step.next)


def _declared_edges(plan: Plan) -> Iterator[_Edge]:
    graph = plan.graph
    for name, step in plan.steps.items():
        yield from (_Edge("after", earlier, name) for earlier in graph.after.get(name, ()))
        yield from (_Edge("escalate", late, name, "overdue") for late in graph.escalators.get(name, ()))
        yield from _route_edges(plan, step)
        yield from (_Edge(kind, name, of(name), kind) for kind, of in _COMPANIONS.items() if of(name) in plan.steps)
    if plan.finally_steps:
        last = [name for name, later in graph.successors.items() if not later and not plan.steps[name].routes]
        last += [_program_id(plan)] if plan.spec.program else [END] if _routes_to_end(plan) else []
        yield from (_Edge("finally", name, plan.finally_steps[0], "finally") for name in last)
        yield from (_Edge("finally", *pair) for pair in pairwise(plan.finally_steps))


def _route_edges(plan: Plan, step: PlannedStep) -> Iterator[_Edge]:
    seen, conditional = Counter[tuple[str, str]](), set[str]()
    for route in step.routes:
        event, when = route.spec.event, route.spec.when
        condition = f"when {when}" if when else "otherwise" if event in conditional else None
        label = " ".join(filter(None, (None if event == OK else f"on {event}", condition))) or None
        if when:
            conditional.add(event)
        for target in dict.fromkeys(route.spec.to):
            seen[target, event] += 1
            if target == END or target in plan.graph.after:
                yield _Edge("route", step.name, target, label, route, seen[target, event])


def _added_names(state: RunState) -> tuple[list[str], int]:
    nodes = sorted(name for name, step in state.steps.items() if step.node)
    numbered = sorted((step.call.number, name) for name, step in state.steps.items() if step.call and step.call.number)
    latest = {*(name for _, name in numbered[-STEPS_AT_ONCE:]), *state.open}
    calls = [name for _, name in numbered if name in latest]
    undone = [compensation_of(name) for name in calls if compensation_of(name) in state.steps]
    return [*nodes, *calls, *undone], len(numbered) - len(calls)


def _added_edges(plan: Plan, state: RunState, names: list[str]) -> Iterator[_Edge]:
    causes = {call.number: name for name in names if (call := state.step(name).call)} | {0: _program_id(plan)}
    for name in names:
        node, call = state.step(name).node, state.step(name).call
        if node and (after := node.spec.get("after")):
            yield from (_Edge("after", parse_step(name).sibling(each), name) for each in dict.fromkeys(after))
        elif node:
            yield _Edge("added", parse_step(node.producer).base, name, "adds")
        elif call and not call.number:
            yield _Edge("compensate", str(parse_step(name).subject), name, "compensate")
        elif call and call.cause in causes:
            yield _Edge("cause", causes[call.cause], name)


def _summary(record: RunRecord, name: str, payloads: bool) -> Object:
    summary = step_summary(record, name, payloads=payloads)
    return present(summary | {"run": None, "child": record.state.step(name).last_child})


def _progress(record: RunRecord, name: str, items: list[StepState], payloads: bool) -> Object:
    state = record.state
    if record.planned(name) is None:
        return {}
    view = _summary(record, name, payloads)
    if items and name not in state.fans:
        view |= _of_companions(items)
    elif state.end and name not in state.steps:
        view["phase"] = StepPhase.SKIPPED.value
    if children := [item for item in items if item.last_child]:
        children.sort(key=lambda item: item.phase is StepPhase.SUCCEEDED)
        view["children"] = [item.last_child for item in children[:ITEMS_LISTED]]
    return view


def _of_companions(items: list[StepState]) -> Object:
    """Sum up the items' compensations or notifications, which have no parent step to hold their counts."""
    phases, running = Counter(item.phase for item in items), sum(not item.has_ended for item in items)
    failed, succeeded = phases[StepPhase.FAILED], phases[StepPhase.SUCCEEDED]
    phase = StepPhase.RUNNING if running else StepPhase.FAILED if failed else items[-1].phase
    counts = {"total": len(items), "running": running, "succeeded": succeeded, "failed": failed}
    return {"phase": phase.value, "items": counts}


def _edge_state(edge: _Edge, plan: Plan, state: RunState, begun: set[str]) -> str:
    source, target = state.step(edge.source), state.step(edge.target)
    if edge.kind in ("after", "route"):
        return _flow_state(edge, plan, state)
    if target.phase is StepPhase.SKIPPED and target.reason in (NOT_SELECTED, RECORDED):
        return SKIPPED
    if edge.target in begun:
        return CHOSEN
    is_subject_skipped = edge.kind in _COMPANIONS and source.phase is StepPhase.SKIPPED
    return SKIPPED if state.end or is_subject_skipped else PENDING


def _flow_state(edge: _Edge, plan: Plan, state: RunState) -> str:
    source, target = state.step(edge.source), state.step(edge.target)
    is_taken = edge.route in routes_taken(plan.steps[edge.source], source) if edge.route else source.counts_as_succeeded
    if not is_taken and not source.has_ended:
        return BLOCKED if state.halt or state.end else PENDING
    if not is_taken:
        has_failed = source.phase is StepPhase.FAILED and not source.tolerated
        is_cut_off = state.halt is not None and (state.halt.step == edge.source or source.seq > state.halt.seq)
        return BLOCKED if is_cut_off or (has_failed and not edge.route) else SKIPPED
    if edge.target == END or (target.phase is not StepPhase.PENDING and target.reason != NOT_SELECTED):
        return CHOSEN
    if state.halt and (not target.has_ended or _was_stopped(state, target)):
        return BLOCKED
    return SKIPPED if target.has_ended else CHOSEN if is_done_with_nodes(state, edge.source) else PENDING


def _was_stopped(state: RunState, step: StepState) -> bool:
    is_unfinished = step.phase in (StepPhase.SKIPPED, StepPhase.CANCELLED)
    return is_unfinished and state.halt is not None and step.seq > state.halt.seq
