"""Compiles a Workflow's spec into a plan, and collects every mistake in it. All validation starts here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from pydantic import ValidationError

from stepwell.api import limits
from stepwell.api.names import digest, is_object_name
from stepwell.api.values import BadValueError, Object, check_value, to_json
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.definition.graph import Ancestry, build_graph, graph_problems
from stepwell.engine.definition.inputs import compile_inputs
from stepwell.engine.definition.problems import Code, Problem, field_problems
from stepwell.engine.definition.programs import find_program
from stepwell.engine.definition.repair import Repair
from stepwell.engine.definition.rights import required_rights
from stepwell.engine.definition.sites import Site
from stepwell.engine.definition.steps import as_step, compile_with_companions
from stepwell.engine.definition.triggers import compile_triggers
from stepwell.engine.definition.warnings.checks import spec_warnings
from stepwell.engine.expressions.templates import join_text
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.plan import Plan, PlannedStep, Role, variable_name
from stepwell.engine.plan.variable_names import START_VARIABLES

_LEVELS_ABOVE_WITH = 3


@dataclass(frozen=True)
class Compiled:
    plan: Plan | None
    """Set whenever the spec has the right shape, so that a stricter check in a later release stops no run in flight."""
    problems: list[Problem]
    warnings: list[Problem] = field(default_factory=list)


def fingerprint_of(spec: Object) -> str:
    return digest(to_json(spec))[:32]


def compile_workflow(source: Object, catalog: Catalog) -> Compiled:
    try:
        check_value(source, limits.DEFINITION_BYTES, limits.NESTING + _LEVELS_ABOVE_WITH)
        spec = WorkflowSpec.model_validate(source)
    except BadValueError as error:
        return Compiled(None, [Problem(("spec", *error.path), Code.INVALID_FIELD, f"this {error.problem}")])
    except ValidationError as error:
        problems, repair = field_problems(WorkflowSpec, error, ("spec",)), Repair(source)
        if repaired := repair.spec():
            problems += repair.real_problems(_compile(repaired, source, catalog)[1].problems)
        return Compiled(None, list(dict.fromkeys(problems)))
    plan, site = _compile(spec, source, catalog)
    return Compiled(plan, list(dict.fromkeys(site.problems)), spec_warnings(plan, site.expressions))


def _compile(spec: WorkflowSpec, source: Object, catalog: Catalog) -> tuple[Plan, Site]:
    graph = build_graph(spec)
    ancestry = Ancestry(graph.successors)
    by_variable = {variable_name(step.name): step.name for step in (*spec.finally_, *spec.steps)}
    site = Site(list(graph_problems(spec, graph, ancestry)), spec.input, by_variable, lambda _: True)
    final = {variable_name(step.name) for step in spec.finally_}
    read_by_output: set[str] = set()

    def note_read(variable: str) -> bool:
        read_by_output.add(variable)
        return True

    _check_service_account(spec.service_account_name, site)
    start_site = replace(site, variables=START_VARIABLES)
    key_site = replace(site, variables=("input", *START_VARIABLES))
    inputs = compile_inputs(spec.input, key_site)
    if spec.workspace:
        site.forbid_templates(spec.workspace.model_dump(by_alias=True), ("spec", "workspace"))
    plan = Plan(
        catalog=catalog,
        program=find_program(spec, catalog, site),
        concurrency_key=key_site.tree(
            spec.concurrency and spec.concurrency.key, ("spec", "concurrency", "key"), join_text
        ),
        fingerprint=fingerprint_of(source),
        source=source,
        spec=spec,
        graph=graph,
        step_by_variable=by_variable,
        inputs=inputs,
        triggers=compile_triggers(spec.triggers, inputs, start_site),
        steps={step.name: step for step in _steps(spec, catalog, ancestry, by_variable, site)},
        finally_steps=tuple(step.name for step in spec.finally_),
        output=replace(site, may_read_step=note_read).tree(spec.output, ("spec", "output")),
        output_reads_finally=not final.isdisjoint(read_by_output),
    )
    secrets = frozenset(right.name for right in required_rights(plan) if right.resource == "secrets")
    return replace(plan, secrets=secrets), site


def _steps(
    spec: WorkflowSpec, catalog: Catalog, ancestry: Ancestry, by_variable: dict[str, str], site: Site
) -> Iterator[PlannedStep]:
    in_graph = {step.name for step in spec.steps}

    def upstream_of(step: str) -> Callable[[str], bool]:
        return lambda variable: by_variable[variable] in in_graph and ancestry.leads_to(by_variable[variable], step)

    for index, step in enumerate(spec.steps):
        own_site = replace(site, may_read_step=upstream_of(step.name))
        yield from compile_with_companions(step, Role.GRAPH, catalog, ("spec", "steps", index), own_site)
    for index, final in enumerate(spec.finally_):
        path = ("spec", "finally", index)
        yield from compile_with_companions(as_step(final), Role.CLEANUP, catalog, path, replace(site, is_cleanup=True))


def _check_service_account(name: str | None, site: Site) -> None:
    path = ("spec", "serviceAccountName")
    if name is not None and "{{" in name:
        site.report(path, Code.TEMPLATE_NOT_ALLOWED, "a service account cannot be a template; write a fixed name")
    elif name is not None and not is_object_name(name):
        site.report(path, Code.INVALID_FIELD, f"{name!r} is not a name; use lower-case letters, digits, `-` and `.`")
