"""Reads from a finished run what a replay needs to know of each step."""

from collections.abc import Callable
from dataclasses import dataclass

from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import compensation_of, is_companion
from stepwell.engine.rules.effects import idempotency_key
from stepwell.engine.state.facts import Inherited, Origin
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import RECORDED

RequestOf = Callable[[str], str | None]
"""The digest of what a step asks for, by its name."""


@dataclass(frozen=True)
class Source:
    run: Ref
    state: RunState
    definition: Object | None = None
    """Given by the mirror, since the cluster may have dropped it."""
    plan: Plan | None = None
    """What it ran, unless that is the replay's plan too."""
    later: tuple["Source", ...] = ()
    """The runs that have replayed it, and their replays."""
    others: tuple["Source", ...] = ()
    """If it is a replay itself: the other replays that descend from the same first run."""
    through_children: tuple[str, ...] = ()
    """The steps, in any of those runs, whose child runs have begun something irreversible, or still may."""

    @property
    def origin(self) -> Origin:
        start = self.state.started
        own = Origin(name=self.run.name, uid=self.run.uid, by=start.by, at=start.at)
        return (start.replay and start.replay.origin) or own


def history(source: Source, request_of: RequestOf = lambda _: None) -> dict[str, Inherited]:
    """Each step that was attempted, in this run or, if it is a replay that never got that far, in an earlier one."""
    state = source.state
    known = dict(state.started.replay.steps) if state.started.replay else {}
    for name, step in state.steps.items():
        is_of_graph = not is_companion(name) and (state.finalizing is None or step.seq < state.finalizing.seq)
        if is_of_graph and step.attempts:
            earlier = known.pop(name, None)
            # It was reused, or could not be rendered.
            did_nothing = step.started_at is None or step.input is None
            if earlier and did_nothing and earlier.subject == state.identity(name):
                known[name] = earlier
            else:
                known[name] = _as_inherited(source, name, request_of(name))
    nodes = [(step.node, step.phase) for step in state.steps.values() if step.node and step.reason != RECORDED]
    unfinished = {node.root for node, phase in nodes if phase is not StepPhase.SUCCEEDED}
    for producer, root in {node.producer: node.root for node, _ in nodes}.items():
        known[producer] = known[producer].model_copy(update={"irreversible": True, "left_nodes": root in unfinished})
    for name, done in known.items():
        if (undo := state.step(undo_name := compensation_of(name))).attempts:
            update: Object = {"undo": "Succeeded" if undo.phase is StepPhase.SUCCEEDED else "Failed"}
            if undo.input is not None:
                update["undo_key"] = _key_given(source, undo_name)
            known[name] = done.model_copy(update=update)
    return known


def _as_inherited(source: Source, name: str, request: str | None) -> Inherited:
    step = source.state.step(name)
    succeeded = step.phase is StepPhase.SUCCEEDED
    result = ("lateness", "input", "input_size", "output", "output_size", "event") if succeeded else ()
    return Inherited(
        attempts=step.attempts,
        key=_key_given(source, name),
        request=request,
        irreversible=step.irreversible,
        succeeded=succeeded,
        work_done=None if succeeded else step.work_done,
        subject=source.state.identity(name),
        **{field: getattr(step, field) for field in result},
    )


def _key_given(source: Source, name: str) -> str | None:
    step = source.state.step(name)
    return step.key if step.input is None else idempotency_key(source.run, name, step)
