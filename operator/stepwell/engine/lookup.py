"""Finds what a name in a run's state stands for. Items and nodes are steps too, though no plan lists them."""

from dataclasses import replace

from stepwell.api.durations import parse_duration
from stepwell.api.nodes import Node
from stepwell.api.steps import Step
from stepwell.engine.expressions.expression import parse_expression
from stepwell.engine.plan import DEFAULT_ACTION_TIMEOUT, Plan, PlannedStep, Role, split_item
from stepwell.engine.state import RunState


def planned(plan: Plan, state: RunState, name: str) -> PlannedStep:
    if added := state.step(name).node:
        return _node(plan, name, Node.model_validate(added.spec))
    declared, index = split_item(name)
    step = plan.steps[declared]
    if index is None:
        return step
    # The condition, the deadline and the routes belong to the step as a whole.
    spec = step.spec.model_copy(update={"name": name, "deadline": None})
    return replace(step, spec=spec, when=None, routes=(), for_each=None)


def _node(plan: Plan, name: str, node: Node) -> PlannedStep:
    return PlannedStep(
        spec=Step.model_construct(name=name, action=node.action, retry=node.retry),
        role=Role.GRAPH,
        path=(),
        signature=plan.catalog.get(node.action),
        retry_when=parse_expression(node.retry.when) if node.retry.when else None,
        timeout=parse_duration(node.timeout or DEFAULT_ACTION_TIMEOUT),
        input=node.input,
        routes=(),
        awaits=None,
        when=None,
        output_schema=None,
        container=None,
        sleep=None,
        question=None,
        key=None,
    )
