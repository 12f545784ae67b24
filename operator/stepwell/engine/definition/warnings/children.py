"""Finds the child Workflows that do not exist yet."""

from collections.abc import Collection, Iterator, Mapping

from stepwell.api.names import is_object_name, status_of
from stepwell.api.values import Object
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.plan.plan import Plan


def child_names(plan: Plan) -> list[str]:
    children = (step.spec.workflow for step in plan.steps.values())
    return list(dict.fromkeys(child.name for child in children if child and is_object_name(child.name)))


def versions_of(workflow: Object) -> set[str | None]:
    return {workflow["spec"].get("version"), *(kept["version"] for kept in status_of(workflow).get("versions", []))}


def unknown_children(
    plan: Plan, versions: Mapping[str, Collection[str | None] | None], place: str, remedy: str
) -> Iterator[Problem]:
    """`versions` has None for a Workflow that is absent, and leaves out one of which nothing is known."""
    for step in plan.steps.values():
        if (child := step.spec.workflow) is None or child.name not in versions:
            continue
        if (known := versions[child.name]) is None:
            field, missing = "name", f"Workflow {child.name!r}"
        elif child.version is not None and child.version not in known:
            field, missing = "version", f"version {child.version!r} of Workflow {child.name!r}"
        else:
            continue
        message = f"there is no {missing} in {place}; correct the {field}, or {remedy}"
        yield Problem((*step.path, "workflow", field), WarningCode.UNKNOWN_WORKFLOW, message)
