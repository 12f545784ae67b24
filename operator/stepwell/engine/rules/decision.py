"""The types that every rule works with: a decision in progress, and what stays the same between decisions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.steps import StepKind
from stepwell.api.values import Json, Object
from stepwell.engine.expressions.expression import Evaluator, Scope
from stepwell.engine.plan.plan import Plan, PlannedStep
from stepwell.engine.rules.lookup import planned
from stepwell.engine.rules.variables import attempt_variables, cleanup_variables, item_variables, run_variables
from stepwell.engine.state.facts import AnyFact, Failure
from stepwell.engine.state.run import RunState

NOT_STORED = "StateNotStored"
_FACTS_AT_ONCE = 1000


@dataclass
class Decision:
    state: RunState
    now: int
    facts: list[AnyFact] = field(default_factory=list)

    refused: dict[str, Failure] = field(default_factory=dict)
    """The updates that were turned away, by UID. They are stored beside the history, and never in it."""
    has_more: bool = False
    """Another decision is due as soon as this one is stored."""

    @property
    def is_full(self) -> bool:
        """A long series of instant steps is split over several writes, so that a cancel can get in between."""
        return len(self.facts) >= _FACTS_AT_ONCE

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
        return step.timeout or (self.job_timeout if step.kind is StepKind.JOB else None)


class Decider(Protocol):
    """One run's program. It stays in memory between decisions, and replays its history if given an unexpected state."""

    def begin_decision(self, txn: "Txn", state: RunState) -> str | None:
        """Begin a decision that follows `state`. Returns how the code differs from the history, if it does."""

    def advance(self, txn: "Txn") -> None:
        """Give it the results that it has not seen, and record what it asks for."""

    def validate_update(self, txn: "Txn", name: str, payload: Json, sent_at: int) -> Failure | None:
        """Why the program refuses an update, or None. Raises UpdatePostponedError if it cannot tell yet."""

    def end_decision(self, state: RunState) -> None:
        """End the decision. The next one will follow `state`, unless that cannot be stored."""


@dataclass(frozen=True)
class Context:
    """What stays the same through every decision about a run."""

    run: Ref
    plan: Plan
    evaluator: Evaluator
    policy: Policy = field(default_factory=Policy)
    decider: Decider | None = None


@dataclass(frozen=True)
class Shortage:
    """The run has no room for all that it should store. It fails, and cleans up with what still fits."""

    message: str
    value_bytes: int
    """Larger inputs and outputs are refused."""


@dataclass(kw_only=True)
class Txn(Decision):
    """A transaction on a started run. Rules record facts on a copy of its state, and the runtime stores all or none."""

    context: Context
    ready: list[str] = field(default_factory=list)
    """Steps of the graph that may now be able to start."""
    may_end: bool = True
    shortage: Shortage | None = None

    @property
    def plan(self) -> Plan:
        return self.context.plan

    @cached_property
    def _variables(self) -> Object:
        return run_variables(self.context.run, self.plan, self.state)

    def scope(self, extra: Object | None = None) -> Scope:
        variables = self._variables | (extra or {})
        if self.state.is_cleaning_up:
            variables["run"] = variables["run"] | cleanup_variables(self.state)
        return Scope(variables, self.context.evaluator)

    def scope_of(self, step: PlannedStep, extra: Object | None = None) -> Scope:
        state = self.state.step(step.name)
        own = {"input": state.input} if state.call else item_variables(self.state, step.name)
        return self.scope(own | attempt_variables(state) | (extra or {}))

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
