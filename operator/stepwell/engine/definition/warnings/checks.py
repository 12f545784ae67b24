"""Collects the warnings that follow from a Workflow's spec alone."""

from collections.abc import Iterator, Sequence

from stepwell.api.values import Path
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.definition.warnings.branches import never_running
from stepwell.engine.definition.warnings.conditions import fixed_conditions
from stepwell.engine.definition.warnings.schedules import odd_schedules, present_day_reads
from stepwell.engine.definition.warnings.scripts import code_injections, foreign_templates
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.workspace import WORKSPACE_VOLUME, writes_workspace


def spec_warnings(plan: Plan, expressions: Sequence[tuple[Path, Expression]]) -> list[Problem]:
    found = (
        *odd_schedules(plan),
        *present_day_reads(plan, expressions),
        *never_running(plan),
        *fixed_conditions(plan, expressions),
        *foreign_templates(plan),
        *code_injections(plan),
        *_cached_workspaces(plan),
    )
    return list(dict.fromkeys(found))


def _cached_workspaces(plan: Plan) -> Iterator[Problem]:
    workspace = plan.spec.workspace
    for step in plan.steps.values():
        if workspace and step.spec.cache and writes_workspace(step.spec.job, workspace):
            mount = f"{{name: {WORKSPACE_VOLUME}, mountPath: {workspace.mount_path}, readOnly: true}}"
            message = (
                f"the cache keeps no files, so step {step.name!r}, which can write to the workspace, always runs; "
                f"remove `cache`, or put {mount} in its `volumeMounts`"
            )
            yield Problem((*step.path, "cache"), WarningCode.CACHED_WORKSPACE, message, is_about_key=True)
