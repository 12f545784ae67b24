"""The facts that one call of the engine gives, folded as they are made so that each choice sees the last."""

from dataclasses import dataclass, field
from functools import cached_property

from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.values import Object
from stepwell.engine.expressions.expression import Evaluator, Scope
from stepwell.engine.facts import AnyFact
from stepwell.engine.lookup import planned
from stepwell.engine.plan import Plan, PlannedStep
from stepwell.engine.state import RunState
from stepwell.engine.variables import closing_variables, item_variables, run_variables


@dataclass
class Decision:
    state: RunState
    now: int
    facts: list[AnyFact] = field(default_factory=list)

    def record(self, fact: AnyFact) -> None:
        stamped = fact.model_copy(update={"seq": self.state.seq + 1, "at": self.now})
        self.state.apply(stamped)
        self.facts.append(stamped)


@dataclass(frozen=True, kw_only=True)
class Policy:
    """What an installation chooses for all its runs."""

    job_timeout: int | None = None
    recovery_budget: int = 3

    def timeout_of(self, step: PlannedStep) -> int | None:
        return step.timeout or (self.job_timeout if step.spec.job else None)


@dataclass(frozen=True)
class Context:
    """What stays the same through every decision about a run."""

    run: Ref
    plan: Plan
    evaluator: Evaluator
    policy: Policy = field(default_factory=Policy)


@dataclass(kw_only=True)
class Turn(Decision):
    """A decision about a run that has a plan."""

    context: Context
    ready: list[str] = field(default_factory=list)
    """Steps of the graph that may now be able to start."""

    @property
    def plan(self) -> Plan:
        return self.context.plan

    @cached_property
    def _variables(self) -> Object:
        return run_variables(self.context.run, self.plan, self.state)

    def scope(self, extra: Object | None = None) -> Scope:
        variables = self._variables | (extra or {})
        if self.state.is_cleaning_up:
            variables["run"] = variables["run"] | closing_variables(self.state)
        return Scope(variables, self.context.evaluator)

    def scope_of(self, step: PlannedStep, extra: Object | None = None) -> Scope:
        return self.scope(item_variables(self.state, step.name) | (extra or {}))

    def step(self, name: str) -> PlannedStep:
        return planned(self.plan, self.state, name)

    def unstarted(self) -> list[str]:
        return [name for name in self.plan.graph.after if name not in self.state.steps] + self.unstarted_nodes()

    def unstarted_nodes(self) -> list[str]:
        steps = self.state.steps.items() if self.state.unfinished_nodes else ()
        return [name for name, step in steps if step.node and step.phase is StepPhase.PENDING]

    @property
    def may_retry(self) -> bool:
        """Once a run is failing, only its cleanup is retried."""
        return self.state.halt is None or self.state.is_cleaning_up
