"""Works out what a replay takes from its source run, and refuses a replay that is unsafe."""

from stepwell.api.run import Replay, StepPhase
from stepwell.api.values import Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import compensation_of, parse_step
from stepwell.engine.rules.replay_changes import Changes, mark_outdated, without_keys_of_changed_undos
from stepwell.engine.rules.replay_history import Source, history
from stepwell.engine.rules.replay_reuse import ALLOW_IT, key_of_work
from stepwell.engine.rules.replay_workspace import inherited_workspace, taken_by
from stepwell.engine.state.facts import Inherited, InheritedWorkspace, Replayed

_NO_CHANGES = Changes()


class UnsafeReplayError(Exception):
    """The text says why, and what to do instead."""


def check_source(source: Source, workflow: str) -> None:
    name, state = source.run.name, source.state
    if state.end is None:
        raise UnsafeReplayError(f"run {name!r} has not finished; wait for it or cancel it, then create the replay")
    if state.start is None:
        raise UnsafeReplayError(f"run {name!r} never started ({state.end.reason}); create an ordinary run instead")
    if state.start.workflow != workflow:
        raise UnsafeReplayError(f"run {name!r} is of Workflow {state.start.workflow!r}; name that in spec.workflow")


def inherited_input(source: Source, plan: Plan, given: Object) -> Object:
    """Without what the definition no longer has, and without the defaults that `given` has outdated."""
    start = source.state.started
    outdated = {name for name, value in given.items() if value != start.input.get(name)}
    for name, wanted in plan.inputs.items():  # Each comes after those that it reads.
        if name in (start.derived_inputs or ()) and name not in given and not outdated.isdisjoint(wanted.reads):
            outdated.add(name)
    return {name: value for name, value in start.input.items() if name in plan.inputs and name not in outdated}


def inherit(source: Source, wanted: Replay, plan: Plan, changes: Changes = _NO_CHANGES) -> Replayed:
    known = history(source) if wanted.from_ == "Start" else history(source, changes.asked)
    known = without_keys_of_changed_undos(known, source, changes)
    marked = {name for name, step in plan.steps.items() if step.spec.irreversible}
    irreversible = _attempted_irreversible(source, known, marked)
    if only_undoes := wanted.from_ == "Compensation":
        _check_rollback(source, known, plan)
        kept = known
    else:
        kept = {} if wanted.from_ == "Start" else _results(source, wanted, plan, known, changes, set(irreversible))
        planned = (name for name in irreversible if plan.spec.program or parse_step(name).declared in plan.steps)
        repeated = [name for name in planned if not (name in kept and kept[name].stands)]
        if repeated and not wanted.allow_irreversible:
            names = ", ".join(map(repr, repeated[:10]))
            raise UnsafeReplayError(f"it would repeat the irreversible step {names}; {ALLOW_IT}")
        # Any call of a program may be irreversible.
        guarded = marked | ({plan.spec.program} if plan.spec.program else set())
        _check_other_replays(source, kept, set() if wanted.allow_irreversible else guarded)
        kept = _without_undone_keys(source, kept)
    if (workspace := inherited_workspace(source, plan, kept, only_undoes)) and workspace.is_needed:
        _check_workspace(source, workspace)
    return Replayed(
        run=source.run.name,
        uid=source.run.uid,
        mode=wanted.from_,
        step=wanted.step,
        steps=kept,
        irreversible=irreversible,
        allows_irreversible=wanted.allow_irreversible,
        origin=source.origin,
        workspace=workspace,
    )


def _attempted_irreversible(source: Source, known: dict[str, Inherited], marked: set[str]) -> tuple[str, ...]:
    earlier, relatives = source.state.started.replay, (*source.later, *source.others)
    attempted = [
        name
        for each in (known, *map(history, relatives))
        for name, step in each.items()
        if step.irreversible or parse_step(name).declared in marked
    ]
    attempted += [
        name for each in (source, *relatives) if (last := each.state.continued) and (name := last.irreversible)
    ]
    return tuple(dict.fromkeys((*(earlier.irreversible if earlier else ()), *attempted, *source.through_children)))


def _results(
    source: Source, wanted: Replay, plan: Plan, known: dict[str, Inherited], changes: Changes, irreversible: set[str]
) -> dict[str, Inherited]:
    if plan.spec.program or source.state.started.program:
        raise UnsafeReplayError("a program cannot be entered halfway; use `from: Start`, or `from: Compensation`")
    if wanted.step is not None:
        _check_step(wanted.step, plan, known)
    # A step with unfinished nodes must run again, since nothing else adds those nodes to the replay.
    standing = {
        name: step.model_copy(
            update={"succeeded": step.succeeded and not step.left_nodes, "irreversible": name in irreversible}
        )
        for name, step in known.items()
        if step.undo != "Succeeded"
    }
    return mark_outdated(standing, source, plan, changes, wanted.step)


def _check_step(name: str, plan: Plan, known: dict[str, Inherited]) -> None:
    path, steps = parse_step(name), [*plan.graph.after, *plan.finally_steps]
    if path.declared not in steps:
        raise UnsafeReplayError(f"spec.replay.step: there is no step {name!r}; {suggest(path.declared, steps)}")
    if path.is_item and name not in known:
        raise UnsafeReplayError(f"spec.replay.step: the item {name!r} never ran; name one that did, or {path.base!r}")


def _check_rollback(source: Source, known: dict[str, Inherited], plan: Plan) -> None:
    undoable = (
        name
        for name in known
        if source.state.step(name).undo or parse_step(compensation_of(name)).declared in plan.steps
    )
    failed = [name for name in undoable if known[name].undo == "Failed"]
    if source.state.halt is None or not failed:
        raise UnsafeReplayError(f"run {source.run.name!r} has no failed compensation to retry; use another `from`")
    # A replay passes on an item's result, but not the item, which its compensation may read.
    if all(known[name].subject != source.state.identity(name) for name in failed):
        raise UnsafeReplayError(
            f"run {source.run.name!r} never had the item of {compensation_of(failed[0])!r}; "
            "replay the earlier run in which that failed"
        )


def _check_other_replays(source: Source, kept: dict[str, Inherited], guarded: set[str]) -> None:
    done = {name for name, step in kept.items() if step.stands}
    # What a run undid before the source began is not among the source's results.
    recent = (each for each in source.others if not each.state.end or each.state.end.at > source.state.started.at)
    for other in (*source.later, *recent):
        run = other.run.name
        if other.state.end is None and guarded - done:
            raise UnsafeReplayError(
                f"run {run!r} is replaying it too, and both could do an irreversible step; wait for that run's end"
            )
        for name in sorted(done):
            if _has_undone(other, name, kept[name]):
                raise UnsafeReplayError(f"run {run!r} has since undone step {name!r}; replay that run instead")


def _without_undone_keys(source: Source, kept: dict[str, Inherited]) -> dict[str, Inherited]:
    """A step that runs again must not be answered from a call that another replay has undone."""
    relatives, anew = (*source.later, *source.others), dict.fromkeys(("key", "work_done", "undo", "undo_key"))
    return {
        name: step.model_copy(update=anew)
        if step.key and not step.stands and any(_has_undone(other, name, step) for other in relatives)
        else step
        for name, step in kept.items()
    }


def _has_undone(other: Source, name: str, step: Inherited) -> bool:
    is_undone = other.state.step(compensation_of(name)).phase is StepPhase.SUCCEEDED
    return is_undone and key_of_work(other.state, name) == step.key


def _check_workspace(source: Source, workspace: InheritedWorkspace) -> None:
    for later in reversed(source.later):
        if (replay := later.state.started.replay) and replay.workspace and replay.workspace.uid == workspace.uid:
            raise UnsafeReplayError(taken_by(later.run.name))
