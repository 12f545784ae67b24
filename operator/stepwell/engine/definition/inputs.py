"""Checks and compiles a Workflow's inputs, and orders them so that a default comes after the inputs that it reads."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from stepwell.api.values import Json, Object
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site
from stepwell.engine.definition.steps import compile_schema, written_mismatches
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.expressions.templates import Template
from stepwell.engine.plan.plan import PlannedInput


def compile_inputs(sources: Mapping[str, Object], site: Site) -> dict[str, PlannedInput]:
    inputs = {}
    for name, source in sources.items():
        path = ("spec", "input", name)
        if not isinstance(source.get("optional", False), bool):
            site.report((*path, "optional"), Code.INVALID_SCHEMA, "it must be true or false")
        if isinstance(source.get("required"), bool):
            message = "an input is required unless it has a `default` or `optional: true`; remove this"
            site.report((*path, "required"), Code.INVALID_SCHEMA, message)
            continue
        default = source.get("default")
        if isinstance(default, str):
            default = site.tree(default, (*path, "default"))
        if (schema := compile_schema(source, path, site)) is None:
            continue
        if default is not None and not isinstance(default, Template):
            for mismatch in written_mismatches(schema, default, "default"):
                site.report((*path, "default"), Code.INVALID_SCHEMA, f"{mismatch}; change the default or the schema")
        is_required = "default" not in source and not source.get("optional")
        inputs[name] = PlannedInput(schema, is_required, default, _inputs_read(name, default, site))
    return _ordered(inputs, site)


def _inputs_read(name: str, default: Json, site: Site) -> tuple[str, ...]:
    parts = default.parts if isinstance(default, Template) else ()
    reads = [read for part in parts if isinstance(part, Expression) for read in part.outline.reads]
    if ("input",) in reads:
        message = "a default needs a fixed name after `input`, as in input.NAME"
        site.report(("spec", "input", name, "default"), Code.INVALID_EXPRESSION, message)
    return tuple(dict.fromkeys(read[1] for read in reads if read[0] == "input" and read[1:]))


def _ordered(inputs: dict[str, PlannedInput], site: Site) -> dict[str, PlannedInput]:
    try:
        order = list(TopologicalSorter({name: each.reads for name, each in inputs.items()}).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"defaults read each other in a circle ({' reads '.join(cycle[:10])}); make one of them fixed"
        site.report(("spec", "input", cycle[0], "default"), Code.INVALID_EXPRESSION, message)
        return inputs
    return {name: inputs[name] for name in order if name in inputs}
