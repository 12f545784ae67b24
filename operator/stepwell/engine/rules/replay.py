"""Works out which results a replay reuses from its source run, and refuses a replay that is unsafe."""

from dataclasses import dataclass

from stepwell.api.names import Ref
from stepwell.api.run import Replay, StepPhase
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import compensation_of, is_companion, parse_step
from stepwell.engine.rules.effects import idempotency_key
from stepwell.engine.state.facts import Inherited, Replayed
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import RECORDED


class UnsafeReplayError(Exception):
    """The text says why, and what to do instead."""


@dataclass(frozen=True)
class Source:
    run: Ref
    state: RunState
    definition: Object | None = None
    """Given by the mirror, since the cluster may have dropped it."""
    later: tuple["Source", ...] = ()
    """The runs that have replayed it, and their replays."""
    through_children: tuple[str, ...] = ()
    """The steps, in it or in its replays, whose child runs have begun something irreversible."""


def check_source(source: Source, workflow: str) -> None:
    name, state = source.run.name, source.state
    if state.end is None:
        raise UnsafeReplayError(f"run {name!r} has not finished; wait for it or cancel it, then create the replay")
    if state.start is None:
        raise UnsafeReplayError(f"run {name!r} never started ({state.end.reason}); create an ordinary run instead")
    if state.start.workflow != workflow:
        raise UnsafeReplayError(f"run {name!r} is of Workflow {state.start.workflow!r}; name that in spec.workflow")


def inherited_input(source: Source, plan: Plan) -> Object:
    """An input that was left out is stored as null, and another version need not know it."""
    given = source.state.started.input
    return {name: value for name, value in given.items() if value is not None or name in plan.inputs}


def inherit(source: Source, wanted: Replay, plan: Plan) -> Replayed:
    known, earlier = _history(source), source.state.started.replay
    marked = {name for name, step in plan.steps.items() if step.spec.irreversible}
    histories = (known, *(_history(later) for later in source.later))
    attempted = [
        name
        for each in histories
        for name, step in each.items()
        if step.irreversible or parse_step(name).declared in marked
    ]
    attempted += [
        name for each in (source, *source.later) if (last := each.state.continued) and (name := last.irreversible)
    ]
    irreversible = tuple(
        dict.fromkeys((*(earlier.irreversible if earlier else ()), *attempted, *source.through_children))
    )
    if wanted.from_ == "Compensation":
        _check_rollback(source, known, plan)
        kept = known
    elif wanted.from_ == "Failure" and (plan.spec.program or source.state.started.program):
        raise UnsafeReplayError("a program cannot be entered halfway; use `from: Start`, or `from: Compensation`")
    else:
        # A step with unfinished nodes must run again, since nothing else adds those nodes to the replay.
        kept = {
            name: step.model_copy(update={"succeeded": False}) if step.left_nodes else step
            for name, step in known.items()
            if wanted.from_ == "Failure" and step.undo != "Succeeded"
        }
        planned = (name for name in irreversible if plan.spec.program or parse_step(name).declared in plan.steps)
        repeated = [name for name in planned if not (name in kept and kept[name].succeeded)]
        if repeated and not wanted.allow_irreversible:
            raise UnsafeReplayError(
                f"it would repeat the irreversible step {', '.join(map(repr, repeated[:10]))}; "
                "check what that did, then create a replay with `allowIrreversible: true`"
            )
        # Any call of a program may be irreversible.
        guarded = marked | ({plan.spec.program} if plan.spec.program else set())
        _check_later_replays(source, kept, set() if wanted.allow_irreversible else guarded)
    return Replayed(
        run=source.run.name,
        uid=source.run.uid,
        mode=wanted.from_,
        steps=kept,
        irreversible=irreversible,
        allows_irreversible=wanted.allow_irreversible,
    )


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


def _check_later_replays(source: Source, kept: dict[str, Inherited], guarded: set[str]) -> None:
    done = {name for name, step in kept.items() if step.succeeded}
    for later in source.later:
        other = later.run.name
        if later.state.end is None and guarded - done:
            raise UnsafeReplayError(
                f"run {other!r} is replaying it too, and both could do an irreversible step; wait for that run's end"
            )
        for name in sorted(done):
            if later.state.step(compensation_of(name)).phase is StepPhase.SUCCEEDED:
                raise UnsafeReplayError(f"run {other!r} has since undone step {name!r}; replay that run instead")


def _history(source: Source) -> dict[str, Inherited]:
    """Each step that was attempted, in this run or, if it is a replay that never got that far, in an earlier one."""
    state = source.state
    known = dict(state.started.replay.steps) if state.started.replay else {}
    for name, step in state.steps.items():
        is_of_graph = not is_companion(name) and (state.finalizing is None or step.seq < state.finalizing.seq)
        if is_of_graph and step.attempts:
            earlier = known.pop(name, None)
            is_reused = step.started_at is None
            known[name] = earlier if earlier and is_reused else _as_inherited(source, name)
    nodes = [(step.node, step.phase) for step in state.steps.values() if step.node and step.reason != RECORDED]
    unfinished = {node.root for node, phase in nodes if phase is not StepPhase.SUCCEEDED}
    for producer, root in {node.producer: node.root for node, _ in nodes}.items():
        known[producer] = known[producer].model_copy(update={"irreversible": True, "left_nodes": root in unfinished})
    for name, done in known.items():
        if (undo := state.step(compensation_of(name))).attempts:
            how = "Succeeded" if undo.phase is StepPhase.SUCCEEDED else "Failed"
            known[name] = done.model_copy(update={"undo": how, "undo_key": _key_given(source, compensation_of(name))})
    return known


def _as_inherited(source: Source, name: str) -> Inherited:
    step = source.state.step(name)
    succeeded = step.phase is StepPhase.SUCCEEDED
    result = ("lateness", "input", "input_size", "output", "output_size", "event") if succeeded else ()
    return Inherited(
        attempts=step.attempts,
        key=_key_given(source, name),
        irreversible=step.irreversible,
        succeeded=succeeded,
        work_done=None if succeeded else step.work_done,
        subject=source.state.identity(name),
        **{field: getattr(step, field) for field in result},
    )


def _key_given(source: Source, name: str) -> str | None:
    step = source.state.step(name)
    return step.key if step.input is None else idempotency_key(source.run, name, step)
