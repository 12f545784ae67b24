"""Ends a run: runs its compensations, then its `finally` steps, and then records the outcome."""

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
from stepwell.engine.rules.decision import Decision, Txn
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import NOT_SELECTED


class Ending(NamedTuple):
    phase: RunPhase
    reason: str | None = None
    message: str | None = None
    output: Object | None = None


def advance(txn: Txn) -> None:
    """If no step is open, start the next cleanup step, or finish the run."""
    state, plan = txn.state, txn.plan
    if state.halt and not state.is_cleaning_up:
        for waiting in state.open:
            if state.step(waiting).is_idle:
                message = "the run failed while it waited"
                txn.record(facts.StepCancelled(step=waiting, reason=state.halt.reason, message=message))
    if state.open or (not state.is_cleaning_up and not _close_graph(txn)):
        return
    while name := _next_cleanup(txn):
        if state.is_paused:
            return
        if name in plan.finally_steps and not state.finalizing:
            txn.record(facts.FinallyBegan(outcome=_outcome(txn).phase))
        elif not state.is_cleaning_up:
            txn.record(facts.CompensationBegan())
        if state.step(subject := str(parse_step(name).subject)).call:
            calls.compensate(txn, subject)
        else:
            flow.start(txn, txn.step(name))
        if state.open:
            return
    if not txn.may_end:
        return
    ending = _outcome(txn)
    has_output = ending.phase is RunPhase.SUCCEEDED and not _only_compensates(txn)
    finish(txn, plan, _with_output(txn) if has_output else ending)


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


def skip_unstarted(txn: Txn) -> None:
    for name in txn.unstarted():
        txn.record(facts.StepSkipped(step=name, reason=NOT_SELECTED, message="the run ended before it"))


def _close_graph(txn: Txn) -> bool:
    """False if more of the graph is still to start."""
    plan = txn.plan
    if txn.state.halt:
        skip_unstarted(txn)
    elif txn.state.is_in_program or txn.unstarted():
        return False
    else:
        # An output that cannot be made fails the run, and that must be known before it cleans up.
        may_clean_up = len(plan.steps) > len(plan.graph.after)
        if may_clean_up and not plan.output_reads_finally and (ending := _with_output(txn)).reason:
            flow.halt(txn, ending.reason, ending.message or "")
    return True


def _only_compensates(txn: Txn) -> bool:
    replay = txn.state.started.replay
    return replay is not None and replay.mode == "Compensation"


def _next_cleanup(txn: Txn) -> str | None:
    state = txn.state
    undoing = _due_compensations(txn) if state.halt and not state.finalizing else ()
    finally_steps = (
        () if _only_compensates(txn) else (name for name in txn.plan.finally_steps if name not in state.steps)
    )
    return next(chain(undoing, finally_steps), None)


def _due_compensations(txn: Txn) -> Iterator[str]:
    steps = txn.state.steps
    for name in _not_yet_passed(txn.state):
        if is_companion(name) or (undo := compensation_of(name)) in steps:
            continue
        step = steps[name]
        if not (step.call.undoable if step.call else parse_step(undo).declared in txn.plan.steps):
            continue
        if step.has_effect and (not _only_compensates(txn) or _undo_failed(txn, name)):
            yield undo


def _not_yet_passed(state: RunState) -> Iterator[str]:
    """The steps that ended before the last one that was undone, the latest first. A rollback looks at each once."""
    if state.undoing is None:
        return reversed(state.steps)
    began = state.undoing.seq
    last = next((parse_step(name).subject for name, _ in state.steps.changed_after(began)), None)
    return state.steps.changed_before(state.step(str(last)).seq if last else began, sealed=began)


def _undo_failed(txn: Txn, name: str) -> bool:
    inherited = txn.state.inherited(name)
    return inherited is not None and inherited.undo == "Failed"


def _outcome(txn: Txn) -> Ending:
    state, halt = txn.state, txn.state.halt
    failed = [name for name, step in state.steps.items() if step.phase is StepPhase.FAILED]
    if not_undone := [name for name in failed if parse_step(name).companion is Companion.COMPENSATION]:
        others = f" (and {len(not_undone) - 1} more)" if len(not_undone) > 1 else ""
        subject = state.step(str(parse_step(not_undone[0]).subject))
        hint = "" if subject.phase is StepPhase.SUCCEEDED else " (the step's output was refused, so it is null here)"
        failure = f"{flow.describe_failure(txn, not_undone[0])}{hint}{others}"
        cause = f"{failure}; the rollback began with: {halt and halt.message}"
        return Ending(RunPhase.FAILED, "CompensationFailed", cause)
    if halt and not _only_compensates(txn):
        return Ending(halt.outcome, halt.reason, halt.message)
    for name in txn.plan.finally_steps:
        if name in failed and not txn.plan.steps[name].spec.continue_on_error:
            return Ending(RunPhase.FAILED, "StepFailed", flow.describe_failure(txn, name))
    return Ending(RunPhase.SUCCEEDED)


def _with_output(txn: Txn) -> Ending:
    if txn.state.returned:
        return Ending(RunPhase.SUCCEEDED, output=txn.state.returned.output)
    try:
        output = render(txn.plan.output, txn.scope(), limits.RUN_OUTPUT_BYTES)
        check_value(output, limits.RUN_OUTPUT_BYTES)
    except ExpressionError as error:
        return Ending(RunPhase.FAILED, "ExpressionError", str(error))
    except BadValueError as error:
        return Ending(RunPhase.FAILED, "InvalidOutput", error.describe("output"))
    return Ending(RunPhase.SUCCEEDED, output=output)
