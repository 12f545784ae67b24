"""A Workflow's spec in the form that the rules use: its graph, with expressions parsed and schemas built."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from stepwell.api.durations import parse_duration
from stepwell.api.steps import Route, Step, StepKind
from stepwell.api.triggers import Trigger
from stepwell.api.values import Json, Object, Path
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.plan.catalog import Catalog, ProgramSignature, Signature
from stepwell.engine.plan.cron import Schedule
from stepwell.engine.plan.schemas import Schema

OK, ERROR, TIMEOUT, REJECTED = "ok", "error", "timeout", "rejected"
FAILURE_EVENTS = (ERROR, TIMEOUT)
DEFAULT_ACTION_TIMEOUT = "5m"


class Role(Enum):
    GRAPH = auto()
    """A step of the graph, an item of one, or a node."""
    CALL = auto()
    """What a program has asked for."""
    NOTIFICATION = auto()
    CLEANUP = auto()
    """A compensation, or a step of `finally`."""


def is_failure_event(step: Step, event: str) -> bool:
    """Only an approval has `rejected` built in. Any other step may declare it as an event of its own."""
    return event in FAILURE_EVENTS or (event == REJECTED and step.approval is not None)


def attempt_timeout(step: Step) -> int | None:
    timeout = step.timeout or (DEFAULT_ACTION_TIMEOUT if step.action else None)
    return parse_duration(timeout) if timeout else None


def variable_name(step: str) -> str:
    return step.replace("-", "_")


@dataclass(frozen=True)
class Graph:
    start: tuple[str, ...]
    after: Mapping[str, tuple[str, ...]]
    routers: Mapping[str, tuple[str, ...]]
    """For each step, the steps that have a route to it."""
    escalators: Mapping[str, tuple[str, ...]]
    """For each step, the steps whose deadline escalates to it."""
    successors: Mapping[str, tuple[str, ...]]

    def following(self, steps: Iterable[str]) -> set[str]:
        """The steps that come after any of these, however far."""
        reached: set[str] = set()
        unvisited = list(steps)
        while unvisited:
            found = set(self.successors.get(unvisited.pop(), ())) - reached
            reached |= found
            unvisited += found
        return reached


@dataclass(frozen=True)
class PlannedRoute:
    index: int
    spec: Route
    when: Expression | None
    reads_output: bool


@dataclass(frozen=True, kw_only=True)
class PlannedStep:
    spec: Step
    kind: StepKind | None
    """None for a program's call that no field of a step describes, such as a side effect."""
    role: Role
    path: Path = ()
    """Where it stands in the Workflow."""
    awaits: str | None = None
    """The name of the signal that it waits for."""
    signature: Signature | None
    when: Expression | None = None
    retry_when: Expression | None
    routes: tuple[PlannedRoute, ...] = ()
    timeout: int | None
    output_schema: Schema | None = None
    # The rest may hold Templates, which are rendered when the step starts.
    input: Object
    container: Object | None = None
    sleep: Json
    question: Json = None
    idempotency_key: Json
    for_each: Json = None
    concurrency_key: Json = None
    cache_key: Json = None

    @property
    def name(self) -> str:
        return self.spec.name

    def item(self, name: str) -> "PlannedStep":
        """The plan of one item. `when`, the deadline and the routes apply to the whole step, so the item has none."""
        spec = self.spec.model_copy(update={"name": name, "deadline": None})
        # This runs three times for each item, and `dataclasses.replace` is much slower.
        item = object.__new__(PlannedStep)
        vars(item).update(vars(self), spec=spec, when=None, routes=(), for_each=None)
        return item


@dataclass(frozen=True)
class PlannedInput:
    schema: Schema
    required: bool
    default: Json
    """May be a Template."""
    reads: tuple[str, ...] = ()
    """The inputs that the default reads. The plan lists them before this one."""


@dataclass(frozen=True)
class PlannedTrigger:
    spec: Trigger
    schedule: Schedule
    input: Object
    """May hold Templates."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    fingerprint: str
    source: Object
    spec: WorkflowSpec
    graph: Graph
    inputs: Mapping[str, PlannedInput]
    steps: Mapping[str, PlannedStep]
    """The steps of the graph and of `finally`, with their compensations and notifications."""
    finally_steps: tuple[str, ...]
    output_reads_finally: bool
    triggers: Mapping[str, PlannedTrigger]
    step_by_variable: Mapping[str, str]
    output: Object | None
    concurrency_key: Json
    catalog: Catalog
    program: ProgramSignature | None = None
    """None for a graph, and while the program that the spec names is not loaded."""
    secrets: frozenset[str] = frozenset()
    """The Secrets that its author was allowed to read."""
