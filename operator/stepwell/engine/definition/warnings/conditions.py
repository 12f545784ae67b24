"""Finds the comparisons whose result never varies."""

from collections.abc import Iterator, Mapping, Sequence

from stepwell.api.run import FINAL_PHASES, StepPhase
from stepwell.api.values import Path, format_path
from stepwell.engine.definition.problems import Problem, WarningCode, suggest
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.expressions.syntax import Comparison, Read
from stepwell.engine.plan.plan import FAILURE_EVENTS, OK, REJECTED, Plan, PlannedStep

_SCHEMA_TYPES = {"number": "number", "integer": "number", "boolean": "boolean"}


def fixed_conditions(plan: Plan, expressions: Sequence[tuple[Path, Expression]]) -> Iterator[Problem]:
    by_path = {step.path: step for step in plan.steps.values()}
    found = 0
    for path, expression in expressions:
        comparisons = expression.outline.comparisons
        if expression.outline.is_path and path[-1] == "when" and path[:-1] in by_path:
            comparisons = [Comparison(expression.outline.reads[0], kind="boolean")]
        for comparison in comparisons:
            source = _source_of_output(plan, by_path, path, comparison.read)
            message = _against_text(plan, source, comparison) if source else _unknown_word(plan, comparison, found)
            if message:
                found += 1
                yield Problem(path, WarningCode.FIXED_CONDITION, message)


def _unknown_word(plan: Plan, comparison: Comparison, earlier: int) -> str | None:
    words = _possible_words(plan, comparison.read)
    if not words or comparison.text is None or comparison.text in words:
        return None
    remedy = suggest(comparison.text.title() if words[0].istitle() else comparison.text, words, earlier)
    return f"{format_path(comparison.read)} is never {comparison.text[:80]!r}; {remedy}"


def _possible_words(plan: Plan, read: Read) -> Sequence[str]:
    match read:
        case ("run", "outcome"):
            return [phase.value for phase in FINAL_PHASES]
        case ("schedule", "trigger"):
            return [trigger.name for trigger in plan.spec.triggers]
        case ("steps", _, "phase"):
            return [phase.value for phase in StepPhase]
        case ("steps", variable, "event") if variable in plan.step_by_variable:
            step = plan.steps[plan.step_by_variable[variable]].spec
            return [OK, *FAILURE_EVENTS, *([REJECTED] if step.approval else []), *step.events]
    return ()


def _source_of_output(plan: Plan, by_path: Mapping[Path, PlannedStep], path: Path, read: Read) -> PlannedStep | None:
    """The step of which `read` is the whole output of one attempt. The output of a `forEach` is a list."""
    match read, path[-3:]:
        case ("output",), (_, "retry", "when"):
            return by_path.get(path[:-2])
        case ("output",), ("next", _, "when"):
            step = by_path.get(path[:-3])
        case ("steps", variable, "output"), _ if variable in plan.step_by_variable:
            step = plan.steps[plan.step_by_variable[variable]]
        case _:
            return None
    return step if step and step.for_each is None else None


def _against_text(plan: Plan, step: PlannedStep, comparison: Comparison) -> str | None:
    schema, kind = step.spec.output_schema, comparison.kind
    if comparison.other and len(comparison.other) == 2 and comparison.other[0] == "input":
        kind = _SCHEMA_TYPES.get(str(plan.spec.input.get(comparison.other[1], {}).get("type")))
    if step.spec.job is None or kind is None or (schema and schema.get("type") != "string"):
        return None
    return (
        f"{format_path(comparison.read)} is the text that a Job wrote, and is never a {kind}; "
        f"give step {step.name!r} `outputSchema: {{type: {kind}}}`"
    )
