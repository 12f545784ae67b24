"""Says whose workspace holds the files of the steps that a replay keeps, and whether the replay depends on them."""

from stepwell.api.run import StepPhase
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import compensation_of, parse_step
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.facts import Inherited, InheritedWorkspace


def inherited_workspace(
    source: Source, plan: Plan, kept: dict[str, Inherited], only_undoes: bool
) -> InheritedWorkspace | None:
    """None if the replay keeps no Job's result, and so starts with an empty workspace."""
    earlier, source_plan = source.state.started.replay, source.plan or plan
    maker = earlier and earlier.workspace
    if plan.spec.workspace is None or not (maker or source_plan.spec.workspace):
        return None
    if not any(_is_job(source, source_plan, name) for name, step in kept.items() if step.stands or only_undoes):
        return None
    if only_undoes:
        undos = (compensation_of(name) for name, step in kept.items() if step.undo == "Failed")
        is_needed = any(_is_job(source, plan, name) for name in undos)
    else:
        is_needed = _may_run_a_job(source, plan, kept)
    run, uid = (maker.run, maker.uid) if maker else (source.run.name, source.run.uid)
    return InheritedWorkspace(run=run, uid=uid, is_needed=is_needed)


def taken_by(run: str) -> str:
    return f"run {run!r} has taken over the workspace, and may have changed its files; replay that run instead"


def _is_job(source: Source, plan: Plan, name: str) -> bool:
    if call := source.state.step(name).call:
        return "job" in call.spec
    step = plan.steps.get(parse_step(name).declared)
    return step is not None and step.spec.job is not None


def _may_run_a_job(source: Source, plan: Plan, kept: dict[str, Inherited]) -> bool:
    standing = {parse_step(name).declared for name in kept}
    standing -= {parse_step(name).declared for name, step in kept.items() if not step.stands}
    settled = {
        name for name in standing & plan.graph.after.keys() if source.state.step(name).phase is StepPhase.SUCCEEDED
    }
    settled -= plan.graph.following(plan.graph.after.keys() - settled)
    return any(step.spec.job for name, step in plan.steps.items() if name not in settled)
