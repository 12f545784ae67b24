"""Digests what a step asks for, so that a replay can tell whether it asks for the same as an earlier run did."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from stepwell.api import limits
from stepwell.api.names import Ref, digest
from stepwell.api.steps import STEP_KINDS
from stepwell.api.values import Json, Object, to_json
from stepwell.engine.expressions.expression import Expression, ExpressionError, Scope
from stepwell.engine.expressions.templates import Template, render
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.plan.variable_names import ATTEMPT
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.variables import start_variables
from stepwell.engine.state.facts import Origin

_HOW_IT_IS_ASKED: Object = {"approval": {"notify"}, "external": {"claim_timeout"}}
_STEP_TIMES = {"startedAt", "finishedAt"}
_NOT_RENDERED = "unrendered"


def past_request(txn: Txn, name: str, origin: Origin) -> str | None:
    """What a step of a finished run asked for. None if that cannot be told."""
    # The first run has stored its `with`, which saves rendering thousands of items in one decision.
    stored = txn.state.step(name).input if txn.context.run.uid == origin.uid else None
    request = request_of(txn, name, origin, stored)
    return None if request == _NOT_RENDERED else request


def request_of(txn: Txn, name: str, origin: Origin, given: Object | None = None) -> str | None:
    """None for a node or a call, which have digests of their own. Retries, timeouts and routes are no part of it."""
    subject = txn.state.step(str(parse_step(name).subject))
    if subject.node or subject.call or parse_step(name).declared not in txn.plan.steps:
        return None
    step = txn.step(name)
    given = step.input if given is None or _must_be_rendered_again(step.input) else given
    templates = [given, step.container, step.sleep, step.question, step.idempotency_key]
    try:
        values = render(templates, first_run_scope(txn, step, origin), limits.RUN_STATE_BYTES)
    except ExpressionError:
        return _NOT_RENDERED
    work = step.spec.model_dump(mode="json", include=set(STEP_KINDS), exclude=_HOW_IT_IS_ASKED, exclude_defaults=True)
    return digest(to_json([work, values]))[:16]


def first_run_scope(txn: Txn, step: PlannedStep, origin: Origin) -> Scope:
    """A run's identity, its times and its attempts differ in every replay. That is no change, so they are fixed."""
    scope, start = txn.scope_of(step), txn.state.started
    own, run = scope.variables["run"], Ref(txn.context.run.namespace, origin.name, origin.uid)
    fixed = start_variables(run, start.workflow, origin.at, origin.by, start.schedule, own["labels"], own["metadata"])
    fixed |= {"run": own | fixed["run"], ATTEMPT: 1, "steps": _AtOneTime(scope.variables["steps"], fixed["now"])}
    return replace(scope, variables={**scope.variables, **fixed})


class _AtOneTime(Mapping[str, Object]):
    def __init__(self, steps: Mapping[str, Object], time: str) -> None:
        self._steps, self._times = steps, dict.fromkeys(_STEP_TIMES, time)

    def __getitem__(self, name: str) -> Object:
        return self._steps[name] | self._times

    def __iter__(self) -> Iterator[str]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)


def _must_be_rendered_again(tree: Json) -> bool:
    """Whether it reads `attempt`, a step's times, or all of `run`, which an earlier release gave fewer fields."""
    if not isinstance(tree, Template):
        items = tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
        return any(map(_must_be_rendered_again, items))
    reads = (read for part in tree.parts if isinstance(part, Expression) for read in part.outline.reads)
    return any(
        read[0] == ATTEMPT or read == ("run",) or (read[0] == "steps" and set(read[2:3]) <= _STEP_TIMES)
        for read in reads
    )
