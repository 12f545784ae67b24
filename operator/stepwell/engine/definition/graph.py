"""Builds the graph of steps, and finds the mistakes in its shape."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from stepwell.api.steps import END, Step
from stepwell.api.values import Path
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.definition.problems import Code, Problem, suggest
from stepwell.engine.plan.plan import Graph, is_failure_event, variable_name

_CEL_RESERVED = frozenset(
    {"as", "break", "const", "continue", "else", "false", "for", "function", "if", "import", "in", "let", "loop"}
    | {"namespace", "null", "package", "return", "true", "var", "void", "while"}
)


class Ancestry:
    """Which steps lead to which, directly or not. Sets of steps are bit masks, to stay quick at 1,000 steps."""

    def __init__(self, successors: Mapping[str, Sequence[str]]) -> None:
        self._bit = {name: 1 << index for index, name in enumerate(successors)}
        self._below = dict.fromkeys(successors, 0)
        order, self.cycles = _depth_first(successors)
        for name in order:
            for successor in successors[name]:
                self._below[name] |= self._bit[successor] | self._below[successor]
        if self.cycles:
            self._close_cycles()

    def _close_cycles(self) -> None:
        """Warshall's algorithm: with a cycle, no order puts each step after all those it leads to."""
        for middle, bit in self._bit.items():
            for name, below in self._below.items():
                if below & bit:
                    self._below[name] = below | self._below[middle]

    def leads_to(self, earlier: str, later: str) -> bool:
        return bool(self._below[earlier] & self._bit[later])

    def meeting_points(self, names: Iterable[str]) -> int:
        """The steps that each of `names` is, or leads to."""
        common = -1
        for name in names:
            common &= self._bit[name] | self._below[name]
        return common


def _depth_first(successors: Mapping[str, Sequence[str]]) -> tuple[list[str], list[list[str]]]:
    """The steps in reverse topological order, and one cycle for each step that the search returns to."""
    finished: dict[str, None] = {}
    cycles: dict[str, list[str]] = {}
    for root in successors:
        trail = {} if root in finished else {root: iter(successors[root])}
        while trail:
            name = next(reversed(trail))
            following = next(trail[name], None)
            if following is None:
                finished[trail.popitem()[0]] = None
            elif following in trail:
                if following not in cycles:
                    cycles[following] = [*list(trail)[list(trail).index(following) :], following]
            elif following not in finished:
                trail[following] = iter(successors[following])
    return list(finished), list(cycles.values())


def build_graph(spec: WorkflowSpec) -> Graph:
    """References to unknown steps are left out."""
    after: dict[str, dict[str, None]] = {step.name: {} for step in spec.steps}
    routers: dict[str, dict[str, None]] = {name: {} for name in after}
    escalators: dict[str, dict[str, None]] = {name: {} for name in after}
    successors: dict[str, dict[str, None]] = {name: {} for name in after}
    for step in spec.steps:
        for earlier in filter(after.__contains__, step.after):
            after[step.name][earlier] = successors[earlier][step.name] = None
        for later in (target for route in step.next for target in route.to if target != END and target in after):
            routers[later][step.name] = successors[step.name][later] = None
        if step.deadline and (target := step.deadline.escalate) and target in after:
            escalators[target][step.name] = successors[step.name][target] = None
    if spec.start is not None:
        start = [name for name in spec.start if name in after]
    elif any(map(_routes_on_success, spec.steps)):
        start = [spec.steps[0].name]
    else:
        start = [name for name in after if not (after[name] or routers[name] or escalators[name])]
    edges = ({name: tuple(names) for name, names in each.items()} for each in (after, routers, escalators, successors))
    return Graph(tuple(dict.fromkeys(start)), *edges)


def graph_problems(spec: WorkflowSpec, graph: Graph, ancestry: Ancestry) -> Iterator[Problem]:
    paths: dict[str, Path] = {step.name: ("spec", "steps", index) for index, step in enumerate(spec.steps)}
    yield from _name_problems(spec)
    for position, (path, name) in enumerate(each for each in _references(spec) if each[1] not in paths):
        yield Problem(path, Code.UNKNOWN_STEP, f"no step is named {name!r}; {suggest(name, paths, position)}")
    for cycle in ancestry.cycles:
        shown = cycle if len(cycle) <= 10 else [*cycle[:5], "…", *cycle[-4:]]
        message = f"the steps {' → '.join(shown)} wait for each other; remove one `after` or route between them"
        yield Problem(paths[cycle[0]], Code.CYCLE, message)
    # A cycle that nothing enters is reported as a cycle alone.
    sources = (*graph.start, *(cycle[0] for cycle in ancestry.cycles))
    for name, path in paths.items():
        if name not in sources and not any(ancestry.leads_to(source, name) for source in sources):
            message = (
                f"nothing leads to step {name!r} from the start ({', '.join(graph.start[:5]) or 'no step'}); "
                "route to it, give it `after`, or list it in `start`"
            )
            yield Problem(path, Code.UNREACHABLE, message)
        if graph.escalators[name] and (graph.after[name] or graph.routers[name] or name in graph.start):
            message = f"a deadline escalates to step {name!r}, so nothing else may start it; give each its own step"
            yield Problem(path, Code.INVALID_FIELD, message)
    if spec.strict and spec.steps:
        yield from _strict_problems(spec, graph, ancestry)


def _routes_on_success(step: Step) -> bool:
    return any(not is_failure_event(step, route.event) for route in step.next)


def _name_problems(spec: WorkflowSpec) -> Iterator[Problem]:
    seen: dict[str, str] = {}
    gates = {step.name for step in (*spec.steps, *spec.finally_) if step.approval}
    listed = [
        (field, *each)
        for field, steps in (("steps", spec.steps), ("finally", spec.finally_))
        for each in enumerate(steps)
    ]
    for field, index, step in listed:
        path = ("spec", field, index, "name")
        if step.signal and step.signal.name in gates:
            message = f"signals named {step.signal.name!r} go to the approval of that name; choose another"
            yield Problem(("spec", field, index, "signal", "name"), Code.INVALID_FIELD, message)
        if step.name == END or step.name in _CEL_RESERVED:
            yield Problem(path, Code.INVALID_FIELD, f"{step.name!r} is a reserved word; choose another name")
        if (earlier := seen.get(variable_name(step.name))) is not None:
            why = "is used twice" if earlier == step.name else f"and {earlier!r} are the same in expressions"
            yield Problem(path, Code.DUPLICATE_STEP, f"the name {step.name!r} {why}; rename one")
        seen[variable_name(step.name)] = step.name


def _references(spec: WorkflowSpec) -> Iterator[tuple[Path, str]]:
    for position, name in enumerate(spec.start or ()):
        yield ("spec", "start", position), name
    for index, step in enumerate(spec.steps):
        for position, name in enumerate(step.after):
            yield ("spec", "steps", index, "after", position), name
        if step.deadline and step.deadline.escalate is not None:
            yield ("spec", "steps", index, "deadline", "escalate"), step.deadline.escalate
        for number, route in enumerate(step.next):
            for position, name in enumerate(route.to):
                if name != END:
                    yield ("spec", "steps", index, "next", number, "to", position), name


def _strict_problems(spec: WorkflowSpec, graph: Graph, ancestry: Ancestry) -> Iterator[Problem]:
    if not ancestry.meeting_points(graph.start):
        yield _not_joined(("spec", "start" if spec.start else "steps"), graph.start)
    waits_for = {name: set(earlier) for name, earlier in graph.after.items()}
    for index, step in enumerate(spec.steps):
        path = ("spec", "steps", index)
        followers = [name for name in graph.successors[step.name] if step.name in waits_for[name]]
        unconditional = [name for name in followers if not graph.routers[name]]
        where_they_meet = ancestry.meeting_points(unconditional)
        if not _routes_on_success(step):
            if not followers:
                message = f"nothing follows step {step.name!r}; add `next: [{{to: [end]}}]` if the path ends here"
                yield Problem(path, Code.DEAD_END, message)
            elif not where_they_meet:
                yield _not_joined(path, unconditional)
        for number, route in enumerate(step.next):
            targets = [name for name in route.to if name in graph.after]
            alongside, meeting = ([], -1) if is_failure_event(step, route.event) else (unconditional, where_they_meet)
            if not meeting & ancestry.meeting_points(targets):
                yield _not_joined((*path, "next", number, "to"), targets + alongside[:10])


def _not_joined(path: Path, branches: Sequence[str]) -> Problem:
    message = f"the branches {', '.join(branches[:10])} never join; lead them all to one later step"
    return Problem(path, Code.FAN_OUT_NOT_JOINED, message)
