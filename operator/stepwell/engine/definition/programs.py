"""Checks a Workflow that names a program, and compiles the Jobs that a program declares."""

from stepwell.api.job import Job
from stepwell.api.values import Object
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.definition.jobs import compile_container
from stepwell.engine.definition.problems import Code, Problem
from stepwell.engine.definition.sites import Site
from stepwell.engine.plan.catalog import Catalog, ProgramSignature

_ONLY_FOR_GRAPHS = {
    "steps": "a Workflow has either `steps` or `program`; remove one",
    "start": "a program starts at its first line; remove `start`",
    "output": "a program's output is what it returns; remove `output`",
    "strict": "`strict` checks a graph, and a program has none; remove it",
}


class _AnyName(tuple[str, ...]):
    """A call's input has no declaration to check against."""

    def __contains__(self, name: object) -> bool:
        return True


def find_program(spec: WorkflowSpec, catalog: Catalog, site: Site) -> ProgramSignature | None:
    if spec.program is None:
        if not spec.steps:
            site.report(("spec", "steps"), Code.INVALID_FIELD, "this is required; list the steps, or name a `program`")
        return None
    for field, message in _ONLY_FOR_GRAPHS.items():
        if getattr(spec, field):
            site.report(("spec", field), Code.INVALID_FIELD, message)
    if (program := catalog.programs.get(spec.program)) is None:
        remedy = site.suggest(spec.program, catalog.programs) if catalog.programs else "none is loaded"
        message = f"no program is named {spec.program!r}; load its module with --actions ({remedy})"
        site.report(("spec", "program"), Code.UNKNOWN_PROGRAM, message)
    return program


def call_site(problems: list[Problem], *variables: str) -> Site:
    """The site of a call's expressions, in which `input` is the call's input and not the run's."""
    return Site(problems, _AnyName(), (), lambda _: False, variables=("input", "run", *variables))


def compile_job(name: str, job: Job, problems: list[Problem]) -> Object:
    return compile_container(job, ("jobs", name), call_site(problems))
