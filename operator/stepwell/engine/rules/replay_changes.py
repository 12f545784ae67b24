"""Finds, before a replay starts, the earlier results that its `step`, its input or its definition have outdated."""

from dataclasses import dataclass, replace
from functools import partial

from stepwell.api.run import StepPhase
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import compensation_of, parse_step
from stepwell.engine.rules.decision import Context, Txn
from stepwell.engine.rules.replay_history import RequestOf, Source
from stepwell.engine.rules.replay_requests import past_request, request_of
from stepwell.engine.rules.replay_reuse import has_done_work
from stepwell.engine.state.facts import Inherited


@dataclass(frozen=True)
class Changes:
    """How a replay differs from its source. The default is that it does not."""

    asked: RequestOf = lambda _: None
    """What a step asked for in the source."""
    would_ask: RequestOf | None = None
    """What it would have asked for with the replay's definition and input, if those differ."""
    has_new_input: bool = False


def changes_from(source: Source, context: Context, given: Object) -> Changes:
    start = source.state.started
    before = Txn(source.state, start.at, context=replace(context, run=source.run, plan=source.plan or context.plan))
    asked = partial(past_request, before, origin=source.origin)
    if given == start.input and context.plan.fingerprint == start.fingerprint:
        return Changes(asked)
    state = source.state.model_copy(update={"start": start.model_copy(update={"input": given})})
    would_ask = partial(request_of, Txn(state, start.at, context=context), origin=source.origin)
    return Changes(asked, would_ask, any(given.get(name, value) != value for name, value in start.input.items()))


def mark_outdated(
    known: dict[str, Inherited], source: Source, plan: Plan, changes: Changes, chosen: str | None
) -> dict[str, Inherited]:
    """`chosen` is the step, or the item, that the replay is from."""
    graph, state = plan.graph, source.state
    changed = {name for name, step in known.items() if step.stands and _has_changed(source, name, step, changes)}
    after_changed = graph.following({parse_step(name).declared for name in changed})
    after_chosen = graph.following({parse_step(chosen).declared} if chosen else set())
    after_work = graph.following({name for name in graph.after if has_done_work(state, name)})

    def marks(name: str, step: Inherited) -> Object:
        declared = parse_step(name).declared
        node = state.step(name).node
        if chosen in (name, declared) or declared in after_chosen or (node and node.root in {chosen, *after_chosen}):
            # To do it again is the point, so a service must not answer from the first call.
            return {"outdated": "Chosen" if chosen in (name, declared) else "Follows", "key": None}
        if name in changed:
            return {"outdated": "Changed"}
        # The source ran a step again, and ended before it could run this one again too.
        is_left_over = (
            declared in after_work and not step.irreversible and state.step(name).phase is not StepPhase.SUCCEEDED
        )
        if declared in after_changed or is_left_over:
            return {"outdated": "Follows"}
        is_approval = declared in plan.steps and plan.steps[declared].spec.approval
        return {"outdated": "NewInput"} if is_approval and changes.has_new_input else {}

    return {name: step.model_copy(update=marks(name, step)) if step.succeeded else step for name, step in known.items()}


def without_keys_of_changed_undos(
    known: dict[str, Inherited], source: Source, changes: Changes
) -> dict[str, Inherited]:
    """A compensation that failed, and now asks for something else, must not be answered from its old call."""

    def has_changed(undo: str) -> bool:
        would_ask = changes.would_ask if source.state.step(undo).attempts else None
        return would_ask is not None and would_ask(undo) != changes.asked(undo)

    return {
        name: step.model_copy(update={"undo_key": None})
        if step.undo == "Failed" and has_changed(compensation_of(name))
        else step
        for name, step in known.items()
    }


def _has_changed(source: Source, name: str, step: Inherited, changes: Changes) -> bool:
    """A step that the source never reached is compared only when the replay reaches it."""
    if changes.would_ask is None or not source.state.step(name).attempts:
        return False
    return changes.would_ask(name) not in (None, step.request or changes.asked(name))
