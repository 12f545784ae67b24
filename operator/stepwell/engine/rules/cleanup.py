"""From the end of the graph to the end of the run: compensation, then `finally`, then the outcome."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from stepwell.api import limits
from stepwell.api.durations import parse_duration
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.values import BadValueError, Object, as_message, check_value
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import Companion, compensation_of, is_companion, parse_step
from stepwell.engine.rules import calls, flow
from stepwell.engine.rules.decision import Decision, Turn
from stepwell.engine.state import facts
from stepwell.engine.state.step import CACHED, NOT_SELECTED


class Ending(NamedTuple):
    phase: RunPhase
    reason: str | None = None
    message: str | None = None
    output: Object | None = None


def conclude(turn: Turn) -> None:
    """Start the next thing that the ending calls for, or finish the run."""
    state, plan = turn.state, turn.plan
    if state.halt and not state.is_cleaning_up:
        for waiting in state.open:
            if state.step(waiting).is_idle:
                turn.record(
                    facts.StepCancelled(
                        step=waiting, reason=state.halt.reason, message="the run failed while it waited"
                    )
                )
    if state.open or (not state.is_cleaning_up and not _close_graph(turn)):
        return
    while name := _next_cleanup(turn):
        if state.is_paused:
            return
        if name in plan.finalizers and not state.finalizing:
            turn.record(facts.FinallyBegan(outcome=_outcome(turn).phase))
        elif not state.is_cleaning_up:
            turn.record(facts.CompensationBegan())
        if state.step(subject := str(parse_step(name).subject)).call:
            calls.compensate(turn, subject)
        else:
            flow.start(turn, turn.step(name))
        if state.open:
            return
    if not turn.may_end:
        return
    ending = _outcome(turn)
    is_whole = ending.phase is RunPhase.SUCCEEDED and not _only_compensates(turn)
    finish(turn, plan, _with_output(turn) if is_whole else ending)


def finish(decision: Decision, plan: Plan | None, ending: Ending, by: str | None = None) -> None:
    keep = None
    if plan is not None:
        keep = plan.spec.retention.succeeded if ending.phase is RunPhase.SUCCEEDED else plan.spec.retention.failed
    decision.record(
        facts.RunFinished(
            phase=ending.phase,
            reason=ending.reason,
            message=ending.message and as_message(ending.message),
            output=ending.output,
            by=by,
            keep_for=parse_duration(keep) if keep else None,
        )
    )


def skip_unstarted(turn: Turn) -> None:
    for name in turn.unstarted():
        turn.record(facts.StepSkipped(step=name, reason=NOT_SELECTED, message="the run ended before it"))


def _close_graph(turn: Turn) -> bool:
    """False if more of the graph is still to start."""
    plan = turn.plan
    if turn.state.halt:
        skip_unstarted(turn)
    elif turn.state.is_in_program or turn.unstarted():
        return False
    else:
        # An output that cannot be made fails the run, and that must be known before it cleans up.
        may_clean_up = len(plan.steps) > len(plan.graph.after)
        if may_clean_up and not plan.output_reads_finally and (ending := _with_output(turn)).reason:
            flow.halt(turn, ending.reason, ending.message or "")
    return True


def _only_compensates(turn: Turn) -> bool:
    replay = turn.state.started.replay
    return replay is not None and replay.mode == "Compensation"


def _next_cleanup(turn: Turn) -> str | None:
    state = turn.state
    undoing = _due_compensations(turn) if state.halt and not state.finalizing else ()
    closing = () if _only_compensates(turn) else (name for name in turn.plan.finalizers if name not in state.steps)
    return next(chain(undoing, closing), None)


def _due_compensations(turn: Turn) -> Iterator[str]:
    """The latest success first. It passes over thousands of items for each one, so the cheapest checks lead."""
    steps = turn.state.steps
    for name in reversed(steps):
        if is_companion(name) or (undo := compensation_of(name)) in steps:
            continue
        step = steps[name]
        if not (step.call.undoable if step.call else parse_step(undo).declared in turn.plan.steps):
            continue
        # A cached step did nothing in this run, and a `forEach` step is undone item by item.
        has_effect = step.phase is StepPhase.SUCCEEDED and step.reason != CACHED and step.items is None
        if has_effect and (not _only_compensates(turn) or _undo_failed(turn, name)):
            yield undo


def _undo_failed(turn: Turn, name: str) -> bool:
    inherited = turn.state.inherited(name)
    return inherited is not None and inherited.undo == "Failed"


def _outcome(turn: Turn) -> Ending:
    state, halt = turn.state, turn.state.halt
    failed = [name for name, step in state.steps.items() if step.phase is StepPhase.FAILED]
    if not_undone := [name for name in failed if parse_step(name).companion is Companion.COMPENSATION]:
        others = f" (and {len(not_undone) - 1} more)" if len(not_undone) > 1 else ""
        cause = (
            f"{flow.describe_failure(turn, not_undone[0])}{others}; the rollback began with: {halt and halt.message}"
        )
        return Ending(RunPhase.FAILED, "CompensationFailed", cause)
    if halt and not _only_compensates(turn):
        return Ending(halt.outcome, halt.reason, halt.message)
    for name in turn.plan.finalizers:
        if name in failed and not turn.plan.steps[name].spec.continue_on_error:
            return Ending(RunPhase.FAILED, "StepFailed", flow.describe_failure(turn, name))
    return Ending(RunPhase.SUCCEEDED)


def _with_output(turn: Turn) -> Ending:
    if turn.state.returned:
        return Ending(RunPhase.SUCCEEDED, output=turn.state.returned.output)
    try:
        output = render(turn.plan.output, turn.scope(), limits.RUN_OUTPUT_BYTES)
        check_value(output, limits.RUN_OUTPUT_BYTES)
    except ExpressionError as error:
        return Ending(RunPhase.FAILED, "ExpressionError", str(error))
    except BadValueError as error:
        return Ending(RunPhase.FAILED, "InvalidOutput", error.describe("output"))
    return Ending(RunPhase.SUCCEEDED, output=output)
