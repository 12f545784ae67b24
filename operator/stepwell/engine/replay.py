"""What a replay takes over from its source, and when it must be refused."""

from dataclasses import dataclass

from stepwell.api.names import Ref
from stepwell.api.run import Replay, RunPhase, StepPhase
from stepwell.api.values import Object
from stepwell.engine.effects import idempotency_key
from stepwell.engine.facts import Inherited, Replayed
from stepwell.engine.plan import Plan, compensation_of
from stepwell.engine.state import RunState
from stepwell.engine.step_state import REPLAYED


class UnsafeReplayError(Exception):
    """The text says why, and what to do instead."""


@dataclass(frozen=True)
class Source:
    run: Ref
    state: RunState
    definition: Object | None = None
    """Given by the mirror, since the cluster may have dropped it."""


def check_source(source: Source, workflow: str) -> None:
    name, state = source.run.name, source.state
    if state.end is None:
        raise UnsafeReplayError(f"run {name!r} has not finished; wait for it or cancel it, then create the replay")
    if state.start is None:
        raise UnsafeReplayError(f"run {name!r} never started ({state.end.reason}); create an ordinary run instead")
    if state.start.workflow != workflow:
        raise UnsafeReplayError(f"run {name!r} is of Workflow {state.start.workflow!r}; name that in spec.workflow")


def inherit(source: Source, wanted: Replay, plan: Plan) -> Replayed:
    known = _history(source)
    if wanted.from_ == "Compensation":
        halt = source.state.halt
        undoable = (step for name, step in known.items() if step.succeeded and compensation_of(name) in plan.steps)
        if halt is None or source.state.phase is RunPhase.SUCCEEDED or all(step.undone for step in undoable):
            raise UnsafeReplayError(f"run {source.run.name!r} has no compensation left to retry; use another `from`")
        kept = known
    else:
        kept = {name: step for name, step in known.items() if wanted.from_ == "Failure" and not step.undone}
        repeated = [
            name
            for name, step in known.items()
            if name in plan.graph.after
            and (step.irreversible or plan.steps[name].spec.irreversible)
            and not (name in kept and step.succeeded)
        ]
        if repeated and not wanted.allow_irreversible:
            raise UnsafeReplayError(
                f"it would repeat the irreversible step {', '.join(map(repr, repeated))}; "
                "check what that did, then create a replay with `allowIrreversible: true`"
            )
    return Replayed(run=source.run.name, uid=source.run.uid, mode=wanted.from_, steps=kept)


def _history(source: Source) -> dict[str, Inherited]:
    """Each step that was attempted, in this run or, if it is a replay that never got that far, in an earlier one."""
    state = source.state
    known = dict(state.started.replay.steps) if state.started.replay else {}
    for name, step in state.steps.items():
        is_of_graph = ":" not in name and (state.finalizing is None or step.seq < state.finalizing.seq)
        if is_of_graph and step.attempts and step.reason != REPLAYED:
            succeeded = step.phase is StepPhase.SUCCEEDED
            result = {"input": step.input, "output": step.output, "event": step.event} if succeeded else {}
            known.pop(name, None)
            known[name] = Inherited(
                attempts=step.attempts,
                key=idempotency_key(source.run, name, step),
                irreversible=step.irreversible,
                succeeded=succeeded,
                size=step.input_size + step.output_size if succeeded else 0,
                **result,
            )
    for name, earlier in known.items():
        if (undo := state.step(compensation_of(name))).attempts:
            key = idempotency_key(source.run, compensation_of(name), undo)
            known[name] = earlier.model_copy(update={"undone": undo.phase is StepPhase.SUCCEEDED, "undo_key": key})
    return known
