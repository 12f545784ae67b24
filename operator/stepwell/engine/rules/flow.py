"""Control flow: where an ended step leads, and when the steps after it may start."""

from collections.abc import Iterable

from stepwell.api.run import Lateness, RunPhase, StepPhase
from stepwell.api.values import as_message
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.plan.plan import ERROR, OK, Graph, PlannedRoute, PlannedStep, Role, is_failure_event
from stepwell.engine.plan.step_path import notification_of, parse_step
from stepwell.engine.rules import for_each, nodes
from stepwell.engine.rules.attempts import begin_step, fail_step
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.replay_reuse import keeps_result, repeat_refusal
from stepwell.engine.rules.variables import outcome_variables
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Fault
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import CONDITION_FALSE, NOT_SELECTED, OPEN_PHASES, StepState


def halt(txn: Txn, reason: str, message: str, step: str | None = None, outcome: RunPhase = RunPhase.FAILED) -> None:
    """Start no more of the graph. If the run has already halted, it keeps its first cause."""
    if txn.state.halt is None:
        txn.record(facts.RunHalted(outcome=outcome, reason=reason, message=as_message(message), step=step))


def follow(txn: Txn, step: PlannedStep) -> None:
    """If `step` has just ended, choose its route, and note the steps that this may have made ready."""
    state, path = txn.state.step(step.name), parse_step(step.name)
    _end_stale_notification(txn, str(path.subject) if step.role is Role.NOTIFICATION else step.name)
    if not state.has_ended or txn.state.halt or step.role is not Role.GRAPH or path.is_item:
        return
    if state.node:
        _follow_node(txn, step.name, state.node.root)
        return
    try:
        if state.phase is StepPhase.SUCCEEDED:
            _follow_success(txn, step)
        elif state.phase is StepPhase.FAILED:
            _follow_failure(txn, step)
        elif state.reason == CONDITION_FALSE:
            _take_first(txn, step, routes_for_carrying_on(step))
    except ExpressionError as error:
        failure = f" (the step had failed: {state.message})" if state.error else ""
        halt(txn, "ExpressionError", f"step {step.name!r} cannot choose a route: {error}{failure}", step.name)
    txn.ready += txn.plan.graph.successors[step.name]


def _follow_node(txn: Txn, name: str, root: str) -> None:
    if txn.state.step(name).phase is StepPhase.FAILED:
        halt(txn, "StepFailed", describe_failure(txn, name), name)
    elif root not in txn.state.unfinished_nodes:
        txn.ready += txn.plan.graph.successors[root]


def _end_stale_notification(txn: Txn, gate: str) -> None:
    """Cancel a notification that waits for a retry once its gate has closed. One that is running may finish."""
    name = notification_of(gate)
    is_idle = txn.state.step(name).phase in OPEN_PHASES - {StepPhase.RUNNING}
    if is_idle and txn.state.step(gate).gate_opened_at is None:
        txn.record(facts.StepCancelled(step=name, reason="GateClosed", message="the gate closed first"))


def describe_failure(txn: Txn, name: str) -> str:
    state = txn.state.step(name)
    tries = f" after {state.attempts} attempts" if state.attempts > 1 else ""
    return f"step {name!r} failed{tries} ({state.reason}): {state.message}"


def routes_for_ending(step: PlannedStep, state: StepState) -> list[PlannedRoute]:
    """The routes for the event that it ended with, in the order in which they are tried."""
    events = dict.fromkeys((state.event, ERROR) if state.phase is StepPhase.FAILED else (state.event,))
    return [route for event in events for route in step.routes if route.spec.event == event]


def routes_for_carrying_on(step: PlannedStep) -> list[PlannedRoute]:
    """The routes to try after a false `when`, or after a failure that is tolerated."""
    return [route for route in step.routes if route.spec.event == OK and not route.reads_output]


def _follow_success(txn: Txn, step: PlannedStep) -> None:
    state = txn.state.step(step.name)
    has_routes = any(not is_failure_event(step.spec, route.spec.event) for route in step.routes)
    if has_routes and not _take_first(txn, step, routes_for_ending(step, state)):
        message = (
            f"step {step.name!r} ended with {state.event!r} and none of its routes matched; add one without `when`"
        )
        halt(txn, "NoRouteMatched", message, step.name)


def _follow_failure(txn: Txn, step: PlannedStep) -> None:
    if _take_first(txn, step, routes_for_ending(step, txn.state.step(step.name))):
        return
    if step.spec.continue_on_error:
        txn.record(facts.FailureTolerated(step=step.name))
        _take_first(txn, step, routes_for_carrying_on(step))
    else:
        halt(txn, "StepFailed", describe_failure(txn, step.name), step.name)


def _take_first(txn: Txn, step: PlannedStep, routes: Iterable[PlannedRoute]) -> bool:
    state = txn.state.step(step.name)
    for route in routes:
        try:
            matches = route.when is None or route.when.holds(txn.scope(outcome_variables(state.output, state.error)))
        except ExpressionError as error:
            raise ExpressionError(f"next[{route.index}].when: {error}") from None
        if matches:
            to, recovery = tuple(route.spec.to), route.spec.recovery
            txn.record(facts.RouteChosen(step=step.name, route=route.index, to=to, recovery=recovery))
            return True
    return False


def advance(txn: Txn) -> None:
    for name in [name for name in txn.state.fans if not txn.state.step(name).has_ended]:
        _advance_items(txn, txn.plan.steps[name])
    for name in txn.unstarted_nodes():
        if not txn.state.halt and not txn.state.is_paused and nodes.is_ready(txn, name):
            start(txn, node := txn.step(name))
            follow(txn, node)
    _advance_graph(txn)


def _advance_items(txn: Txn, step: PlannedStep) -> None:
    for name in for_each.items_to_start(txn, step):
        start(txn, txn.step(name))
    for name in for_each.items_to_cancel(txn, step):
        txn.record(facts.StepCancelled(step=name, reason="ItemFailed", message="another item failed while it waited"))
        _end_stale_notification(txn, name)
    for_each.close_if_done(txn, step)
    follow(txn, step)


def predecessors(graph: Graph, name: str) -> list[str]:
    return [*graph.after[name], *graph.routers[name], *graph.escalators[name]]


def is_done_with_nodes(state: RunState, name: str) -> bool:
    """Whether the step has ended, and so have all the nodes that it added."""
    return state.step(name).has_ended and name not in state.unfinished_nodes


def _advance_graph(txn: Txn) -> None:
    """Start or skip each ready step whose predecessors have all ended, and go on from those that end at once."""
    graph, state = txn.plan.graph, txn.state
    # A predecessor that has ended is looked at once, however many others a step has.
    awaited: dict[str, list[str]] = {}
    for name in txn.ready:  # The list grows meanwhile.
        if state.halt or state.is_paused:
            break
        if name in state.steps:
            continue
        if name not in awaited:
            awaited[name] = predecessors(graph, name)
        while awaited[name] and is_done_with_nodes(state, awaited[name][-1]):
            awaited[name].pop()
        is_escalated = any(state.step(late).lateness is Lateness.ESCALATED for late in graph.escalators[name])
        if awaited[name] and not is_escalated:
            continue
        step = txn.plan.steps[name]
        if is_escalated or _is_selected(txn, name):
            start(txn, step)
        else:
            txn.record(facts.StepSkipped(step=name, reason=NOT_SELECTED))
        follow(txn, step)
    txn.ready = []


def _is_selected(txn: Txn, name: str) -> bool:
    graph, steps = txn.plan.graph, txn.state.steps
    routers = graph.routers[name]
    is_chosen = not routers or name in graph.start or any(name in steps[router].chosen for router in routers)
    return (
        is_chosen
        and not graph.escalators[name]
        and all(steps[earlier].counts_as_succeeded for earlier in graph.after[name])
    )


def start(txn: Txn, step: PlannedStep) -> None:
    if keeps_result(txn, step):
        txn.record(facts.StepReused(step=step.name))
        return
    try:
        wanted = step.when is None or step.when.holds(txn.scope())
    except ExpressionError as error:
        fail_step(txn, step, Fault("ExpressionError", f"when: {error}"))
        return
    if wanted and step.for_each is not None:
        for_each.expand(txn, step)
    elif wanted and (refusal := repeat_refusal(txn, step)):
        fail_step(txn, step, refusal)
        halt(txn, refusal.reason, refusal.message, step.name)
    elif wanted:
        begin_step(txn, step)
    else:
        txn.record(facts.StepSkipped(step=step.name, reason=CONDITION_FALSE))
