"""Decides, as a replay reaches each step, whether it keeps the earlier result, and if not, which key it gets."""

from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.plan.plan import OK, PlannedStep, Role
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.replay_requests import first_run_scope, request_of
from stepwell.engine.rules.retries import output_rejection
from stepwell.engine.state.facts import Inherited
from stepwell.engine.state.reports import Fault
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import REPLAYED

UNSAFE_REPLAY = "UnsafeReplay"
ALLOW_IT = "check what that did, then create a replay with `allowIrreversible: true`"


def keeps_result(txn: Txn, step: PlannedStep) -> bool:
    earlier = txn.state.inherited(step.name) if step.role is Role.GRAPH else None
    if earlier is None or not earlier.stands:
        return False
    if txn.state.step(step.name).node:
        return True
    # Trying a failed or undone step again is no reason to repeat an irreversible one that asks for the same.
    if not earlier.irreversible and _follows_new_work(txn, parse_step(step.name).declared):
        return False
    if step.for_each is None and output_rejection(txn, step, earlier.output):
        return False
    return _fits(step, earlier) and _is_still_wanted(txn, step) and _is_same(txn, step.name, earlier.request)


def repeat_refusal(txn: Txn, step: PlannedStep) -> Fault | None:
    """For a step that is about to run. Only now is it known what the steps before it gave."""
    replay = txn.state.started.replay
    earlier = txn.state.inherited(step.name) if step.role is Role.GRAPH else None
    if replay is None or replay.allows_irreversible or earlier is None or not earlier.irreversible:
        return None
    message = (
        f"the irreversible step {step.name!r} would be repeated, since its result from run {replay.run!r} "
        f"does not fit what it is now asked; {ALLOW_IT}"
    )
    return Fault(UNSAFE_REPLAY, message)


def inherited_key(txn: Txn, name: str) -> str | None:
    """The same request keeps its key, so that it is not done twice. Another must not be answered from the old call."""
    subject = str(parse_step(name).subject)
    if (earlier := txn.state.inherited(subject)) is None:
        return None
    if subject == name:
        return earlier.key if earlier.key and _is_same(txn, name, earlier.request) else None
    return earlier.undo_key if key_of_work(txn.state, subject) == earlier.key else None


def key_of_work(state: RunState, name: str) -> str | None:
    """Two runs' steps stand for the same piece of work if this is the same. None for a key that is the run's own."""
    step, earlier = state.step(name), state.inherited(name)
    return earlier.key if earlier and step.started_at is None else step.key


def has_done_work(state: RunState, name: str) -> bool:
    """Whether a declared step, or any of its items, was carried out in this run."""
    if counts := state.fans.get(name):
        return counts.started > counts.reused
    step = state.step(name)
    return step.attempts > 0 and step.reason != REPLAYED


def _follows_new_work(txn: Txn, name: str) -> bool:
    graph, unvisited, seen = txn.plan.graph, [name], {name}
    while unvisited:
        later = unvisited.pop()
        for earlier in {*graph.after[later], *graph.routers[later], *graph.escalators[later]} - seen:
            if has_done_work(txn.state, earlier):
                return True
            seen.add(earlier)
            # An ordinary step was kept only if nothing before it ran, so the search can end there.
            if (step := txn.state.step(earlier)).reason != REPLAYED or step.irreversible:
                unvisited.append(earlier)
    return False


def _fits(step: PlannedStep, earlier: Inherited) -> bool:
    is_declared = step.spec.approval is not None or earlier.event in (None, OK, *step.spec.events)
    return is_declared and not (step.output_schema and step.output_schema.mismatches(earlier.output, ("output",)))


def _is_still_wanted(txn: Txn, step: PlannedStep) -> bool:
    replay = txn.state.started.replay
    if step.when is None or replay is None or replay.origin is None:
        return True
    try:
        return step.when.holds(first_run_scope(txn, step, replay.origin)) or step.when.holds(txn.scope())
    except ExpressionError:
        return False


def _is_same(txn: Txn, name: str, request: str | None) -> bool:
    replay = txn.state.started.replay
    return request is None or replay is None or replay.origin is None or request == request_of(txn, name, replay.origin)
