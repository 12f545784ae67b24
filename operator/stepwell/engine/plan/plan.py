"""A definition compiled for deciding: its graph, with expressions parsed and schemas built."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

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
    path: Path
    awaits: str | None
    signature: Signature | None
    when: Expression | None
    retry_when: Expression | None
    routes: tuple[PlannedRoute, ...]
    timeout: int | None
    output_schema: Schema | None
    # These hold Templates.
    input: Object
    container: Object | None
    sleep: Json
    question: Json
    key: Json
    for_each: Json = None
    concurrency_key: Json = None
    cache_key: Json = None

    @property
    def name(self) -> str:
        return self.spec.name

    def item(self, name: str) -> "PlannedStep":
        """The condition, the deadline and the routes belong to the step as a whole."""
        spec = self.spec.model_copy(update={"name": name, "deadline": None})
        # This is asked three times for each item, and `replace` stood out in the profile.
        item = object.__new__(PlannedStep)
        vars(item).update(vars(self), spec=spec, when=None, routes=(), for_each=None)
        return item


@dataclass(frozen=True)
class PlannedInput:
    schema: Schema
    required: bool
    default: Json
    """May be a Template."""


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
    """Those of the graph, and their compensations and notifications, and those of `finally`."""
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
