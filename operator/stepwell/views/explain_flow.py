"""How a run came to be where it is: what failed, the routes taken, what was skipped, and what the next steps await."""

from collections.abc import Iterator
from functools import partial

from stepwell.api.run import StepPhase
from stepwell.api.steps import StepKind
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import Companion, is_companion, parse_step
from stepwell.engine.rules.flow import is_done_with_nodes, predecessors
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import CONDITION_FALSE, NOT_SELECTED
from stepwell.views.findings import Finding, command, first_few, listed, quoted
from stepwell.views.record import RunRecord
from stepwell.views.routes import routes_taken, routes_tried


def failures(record: RunRecord) -> Iterator[Finding]:
    """The cause of the run's failure first, then failed compensations, then the latest."""
    state = record.state
    cause = state.halt and state.halt.step
    failed = [name for name in reversed(state.steps) if state.steps[name].phase is StepPhase.FAILED]

    def rank(name: str) -> tuple[bool, bool, int]:
        path = parse_step(name)
        return name != cause, path.companion is not Companion.COMPENSATION, path.item_index or 0

    return first_few(sorted(failed, key=rank), partial(_failure, record))


def _failure(record: RunRecord, name: str) -> Finding:
    step, plan = record.state.step(name), record.planned(name)
    tries = f" after {step.attempts} attempts" if step.attempts > 1 else ""
    text = f"failed{tries} ({step.reason}): {quoted(step.message)}"
    has_attempts_left = plan and 0 < step.attempts - step.uncounted < plan.spec.retry.max_attempts
    if plan and has_attempts_left and "`retry.within`" not in (step.message or ""):
        rule = "`retry.when` did not hold" if plan.retry_when else "this failure is not retryable"
        was_stopping = record.state.halt and record.state.halt.seq < step.seq and not is_companion(name)
        text += f"; it had attempts left, but {'the run was already stopping' if was_stopping else rule}"
    if step.tolerated:
        text += "; the run carried on, as `continueOnError` says"
    commands = []
    if step.last_child:
        commands.append(command(f"see why the child of {name} ended so", "explain", step.last_child))
    elif plan and step.attempts and plan.kind in (StepKind.JOB, StepKind.ACTION) and not record.archived:
        commands.append(command(f"read the logs of {name}", "logs", record.ref.name, name))
    return Finding("StepFailed", text, name, commands)


def joins(plan: Plan, state: RunState) -> Iterator[Finding]:
    """Only the steps that are next. Those further on wait for these."""
    if state.halt or state.end:
        return
    graph = plan.graph
    before = {name: list(dict.fromkeys(predecessors(graph, name))) for name in graph.after if name not in state.steps}
    upcoming = {
        name: names for name, names in before.items() if not names or any(each in state.steps for each in names)
    }
    for name, step in state.steps.items() if state.unfinished_nodes else ():
        if step.node and step.phase is StepPhase.PENDING:
            upcoming[name] = [parse_step(name).sibling(each) for each in step.node.spec.get("after", ())]
    yield from first_few(
        sorted(upcoming, key=lambda name: len(upcoming[name]) < 2), lambda n: _join(plan, state, n, upcoming[n])
    )


def _join(plan: Plan, state: RunState, name: str, before: list[str]) -> Finding:
    def with_phase(earlier: str) -> str:
        nodes = state.unfinished_nodes.get(earlier) if state.step(earlier).has_ended else None
        return f"{earlier} ({f'{nodes:,} of its nodes are unfinished' if nodes else state.step(earlier).phase})"

    awaited = [each for each in before if not is_done_with_nodes(state, each)]
    if not awaited:
        return Finding("AwaitsSteps", "is next" + (", once the run goes on" if state.is_paused else ""), name)
    if plan.graph.escalators.get(name):
        return Finding("AwaitsSteps", f"starts only if {listed(awaited)} passes its deadline", name)
    text = f"waits for {listed(awaited, with_phase)}"
    if ended := [each for each in before if is_done_with_nodes(state, each)]:
        text += f"; done with {listed(ended, with_phase)}"
    routers = plan.graph.routers.get(name)
    if routers and name not in plan.graph.start and not any(name in state.step(each).chosen for each in routers):
        text += "; it starts only if a route chooses it"
    return Finding("AwaitsSteps", text, name)


def choices(plan: Plan, state: RunState) -> Iterator[Finding]:
    """The latest first. A route that was the only way on is no choice."""
    latest = sorted((name for name in plan.graph.after if name in state.steps), key=lambda name: -state.step(name).seq)
    routed = [name for name in latest if _had_choice(plan, state, name)]
    yield from first_few(routed, partial(_route, plan, state))
    skipped = [name for name in reversed(latest) if state.step(name).phase is StepPhase.SKIPPED]
    unreached = {name: None for name in skipped if state.halt and state.step(name).seq > state.halt.seq}
    yield from first_few([name for name in skipped if name not in unreached], partial(_skip, plan, state))
    if unreached:
        yield Finding("NotReached", f"the run stopped before {listed(list(unreached))}")


def _had_choice(plan: Plan, state: RunState, name: str) -> bool:
    step, routes = state.step(name), plan.steps[name].routes
    if not step.chosen:
        return state.halt is not None and (state.halt.reason, state.halt.step) == ("NoRouteMatched", name)
    return len(routes) > 1 or routes[0].when is not None or step.phase is StepPhase.FAILED


def _route(plan: Plan, state: RunState, name: str) -> Finding:
    step, planned = state.step(name), plan.steps[name]
    tried, taken = routes_tried(planned, step), routes_taken(planned, step)
    false = [f"`{quoted(route.spec.when)}`" for route in (tried[: tried.index(taken[0])] if taken else tried)]
    because = [f"it ended with {step.event!r}" if step.event else "it was skipped"]
    because += [f"{listed(false)} {'was' if len(false) == 1 else 'were'} false"] if false else []
    if not taken:
        return Finding("Route", f"took no route: {', and '.join(because)}", name)
    if all(route.when for route in taken):
        because.append(" or ".join(f"`{quoted(route.spec.when)}`" for route in taken[:3]) + " was true")
    which = " or ".join(f"next[{route.index}]" for route in taken[:3])
    return Finding("Route", f"chose {listed(step.chosen)} by {which}: {', and '.join(because)}", name)


def _skip(plan: Plan, state: RunState, name: str) -> Finding:
    graph = plan.graph
    if state.step(name).reason == CONDITION_FALSE:
        return Finding(CONDITION_FALSE, f"was skipped: `{quoted(plan.steps[name].spec.when)}` was false", name)
    if graph.escalators[name]:
        why = f"{listed(graph.escalators[name])} did not pass its deadline"
    elif missed := [each for each in graph.after[name] if not state.step(each).counts_as_succeeded]:
        why = f"it comes after {listed(missed, lambda each: f'{each} ({state.step(each).phase})')}"
    else:
        why = f"no route from {listed(graph.routers[name])} chose it"
    return Finding(NOT_SELECTED, f"was skipped: {why}", name)
