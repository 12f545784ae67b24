"""Finds the PlannedStep for any name in a run. Items, nodes and calls are not in the plan, so it builds theirs."""

from dataclasses import replace

from stepwell.api.nodes import Node
from stepwell.api.steps import Step, kind_of, unchecked_step
from stepwell.api.values import Object
from stepwell.engine.definition.programs import compile_job
from stepwell.engine.expressions.expression import parse_expression
from stepwell.engine.plan.plan import Plan, PlannedStep, Role, attempt_timeout
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.facts import Call
from stepwell.engine.state.run import RunState


def planned(plan: Plan, state: RunState, name: str) -> PlannedStep:
    known = state.step(name)
    if known.node:
        node = Node.model_validate(known.node.spec)
        spec = unchecked_step(name=name, action=node.action, retry=node.retry, timeout=node.timeout)
        return _unlisted(plan, spec, Role.GRAPH, node.input)
    if known.call:
        return _call(plan, name, known.call, known.input or {})
    path = parse_step(name)
    step = plan.steps[path.declared]
    return step.item(name) if path.is_item else step


def _call(plan: Plan, name: str, call: Call, given: Object) -> PlannedStep:
    spec = Step.model_validate({"name": "call", **call.spec}).model_copy(update={"name": name})
    step = _unlisted(plan, spec, Role.CALL if call.number else Role.CLEANUP, given)
    if spec.job:
        return replace(step, container=compile_job(call.target, spec.job, []))
    if spec.signal or call.signals is not None:
        return replace(step, awaits=call.target)
    return step


def _unlisted(plan: Plan, spec: Step, role: Role, given: Object) -> PlannedStep:
    return PlannedStep(
        spec=spec,
        kind=kind_of(spec),
        role=role,
        signature=plan.catalog.get(spec.action or ""),
        retry_when=parse_expression(spec.retry.when) if spec.retry.when else None,
        timeout=attempt_timeout(spec),
        input=given,
        sleep=spec.sleep,
        idempotency_key=spec.idempotency_key,
    )
