"""A definition compiled for deciding: its graph, with expressions parsed and schemas built."""

from collections.abc import Mapping
from dataclasses import dataclass

from stepwell.api.triggers import Trigger
from stepwell.api.values import Json, Object
from stepwell.api.workflow import Route, Step, WorkflowSpec
from stepwell.engine.catalog import Signature
from stepwell.engine.cron import Schedule
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.schemas import Schema

OK, ERROR, TIMEOUT = "ok", "error", "timeout"
FAILURE_EVENTS = (ERROR, TIMEOUT)


def variable_name(step: str) -> str:
    return step.replace("-", "_")


@dataclass(frozen=True)
class Graph:
    start: tuple[str, ...]
    after: Mapping[str, tuple[str, ...]]
    routers: Mapping[str, tuple[str, ...]]
    """For each step, the steps that have a route to it."""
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
    signature: Signature | None
    when: Expression | None
    retry_when: Expression | None
    routes: tuple[PlannedRoute, ...]
    timeout: int | None
    output_schema: Schema | None
    # These three hold Templates.
    input: Object
    container: Object | None
    sleep: Json

    @property
    def name(self) -> str:
        return self.spec.name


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
    triggers: Mapping[str, PlannedTrigger]
    step_by_variable: Mapping[str, str]
    output: Object | None
