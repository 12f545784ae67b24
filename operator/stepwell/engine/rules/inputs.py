"""Checks a run's input against the Workflow's declarations, and fills in defaults."""

from collections.abc import Mapping
from dataclasses import replace

from stepwell.api import limits
from stepwell.api.run import RunSpec
from stepwell.api.values import BadValueError, Json, Object, check_value, format_path
from stepwell.engine.definition.problems import Code, Problem, suggest
from stepwell.engine.expressions.expression import ExpressionError, Scope
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.plan import Plan, PlannedInput
from stepwell.engine.state.facts import RunStarted


class InvalidInputError(Exception):
    def __init__(self, problems: Mapping[str | None, str]) -> None:
        super().__init__("; ".join(problems.values()))
        self.problems = problems
        """By the input at fault; None for the input as a whole."""


def resolve_input(plan: Plan, spec: RunSpec, scope: Scope) -> Object:
    declared = plan.inputs
    try:
        given = _from_trigger(plan, spec, scope) | spec.input
        check_value(given, limits.RUN_INPUT_BYTES)
        problems: dict[str | None, str] = {
            name: f"{format_path(('input', name))} is not an input of this Workflow; {suggest(name, declared)}"
            for name in [name for name in given if name not in declared][:20]
        }
        resolved: Object = {}
        scope = replace(scope, variables={**scope.variables, "input": resolved})
        for name, wanted in declared.items():
            if given.get(name) is None and not all(other in resolved for other in wanted.reads):
                continue  # The input that it reads is at fault.
            try:
                resolved[name] = _resolve(name, wanted, given, scope)
            except ExpressionError as error:
                problems[name] = str(error)
            except InvalidInputError as error:
                problems |= error.problems
        check_value(resolved, limits.RUN_INPUT_BYTES)
    except BadValueError as error:
        raise InvalidInputError({None: error.describe("input")}) from None
    if problems:
        raise InvalidInputError(problems)
    return resolved


def derived_inputs(plan: Plan, spec: RunSpec, source: RunStarted | None) -> tuple[str, ...] | None:
    """For a run with this `spec`, which replays `source`."""
    trigger = spec.schedule and plan.triggers.get(spec.schedule.trigger)
    inherited = {n: v for n, v in source.input.items() if n not in (source.derived_inputs or ())} if source else {}
    chosen = inherited | (trigger.input if trigger else {}) | spec.input
    return tuple(name for name, wanted in plan.inputs.items() if wanted.reads and chosen.get(name) is None) or None


def input_problems(plan: Plan, spec: RunSpec, scope: Scope) -> list[Problem]:
    try:
        resolve_input(plan, spec, scope)
    except InvalidInputError as error:
        return [
            Problem(("spec", "input", *([name] if name else [])), Code.INVALID_INPUT, message)
            for name, message in error.problems.items()
        ]
    return []


def _from_trigger(plan: Plan, spec: RunSpec, scope: Scope) -> Object:
    trigger = spec.schedule and plan.triggers.get(spec.schedule.trigger)
    try:
        return dict(render(trigger.input, scope, limits.RUN_INPUT_BYTES)) if trigger else {}
    except ExpressionError as error:
        raise InvalidInputError({None: str(error)}) from None


def _resolve(name: str, wanted: PlannedInput, given: Object, scope: Scope) -> Json:
    path = ("input", name)
    # `kubectl apply` drops nulls and `create` keeps them; both must give the same run.
    if given.get(name) is not None:
        value = given[name]
    elif wanted.required:
        if name in given and not wanted.schema.mismatches(None, path):
            return None
        raise InvalidInputError({name: f"{format_path(path)} is required; give it a value"})
    elif (value := render(wanted.default, scope, limits.RUN_INPUT_BYTES)) is None:
        return None
    value = wanted.schema.complete(value)
    if mismatches := wanted.schema.mismatches(value, path):
        raise InvalidInputError({name: f"{'; '.join(mismatches)} (see spec.input of the Workflow)"})
    return value
