"""The engine's entry points. Each takes a state and gives the facts that follow; none changes its arguments."""

from collections.abc import Sequence

from stepwell.api.actors import ActorAnnotation, actor
from stepwell.api.durations import parse_duration
from stepwell.api.run import RunPhase, RunSpec, StepPhase
from stepwell.api.values import Object, as_message
from stepwell.engine.expressions.expression import Scope
from stepwell.engine.plan.plan import ERROR, Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules import attempts, cleanup, control, flow, for_each, signals
from stepwell.engine.rules.cleanup import Ending
from stepwell.engine.rules.deadlines import note_lateness
from stepwell.engine.rules.decision import NOT_STORED, Context, Decision, Shortage, Txn
from stepwell.engine.rules.inputs import InvalidInputError, derived_inputs, resolve_input
from stepwell.engine.rules.lineage import lineage
from stepwell.engine.rules.replay import UnsafeReplayError, inherit, inherited_input
from stepwell.engine.rules.replay_changes import changes_from
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.rules.replay_reuse import UNSAFE_REPLAY
from stepwell.engine.rules.step_logs import keep_lines
from stepwell.engine.rules.timers import check_timers
from stepwell.engine.rules.variables import start_variables
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Logged, Report
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState

CANCELLED = "Cancelled"


def hold(state: RunState, now: int, reason: str, message: str) -> Decision:
    """Keep a run Pending, and record why."""
    decision = Decision(state.fork(), now)
    if state.held is None or (state.held.reason, state.held.message) != (reason, message):
        decision.record(facts.RunHeld(reason=reason, message=message))
    return decision


def refuse(
    state: RunState, now: int, reason: str, message: str, plan: Plan | None = None, run: Object | None = None
) -> Decision:
    """Fail a run that never started."""
    decision = Decision(state.fork(), now)
    cleanup.finish(
        decision, plan, Ending(RunPhase.FAILED, reason, message), actor(run, ActorAnnotation.STARTED) if run else None
    )
    return decision


def withdraw(state: RunState, run: Object, now: int) -> Decision:
    """End a run that was cancelled before it could start."""
    decision = Decision(state.fork(), now)
    control.apply_spec(decision, run)
    assert decision.state.cancel is not None
    message = control.describe("cancelled", decision.state.cancel)
    cleanup.finish(decision, None, Ending(RunPhase.CANCELLED, CANCELLED, message), actor(run, ActorAnnotation.STARTED))
    return decision


def begin(
    context: Context, state: RunState, run: Object, labels: dict[str, str], now: int, source: Source | None = None
) -> Decision:
    """`source` is the run that this one replays."""
    plan, spec, by = context.plan, RunSpec.model_validate(run["spec"]), actor(run, ActorAnnotation.STARTED)
    schedule, replayed = run["spec"].get("schedule"), None
    earlier = source.state.started if source else None
    derived = derived_inputs(plan, spec, earlier)
    try:
        if source and spec.replay:
            schedule = source.state.started.schedule
            spec = spec.model_copy(update={"input": inherited_input(source, plan, spec.input) | spec.input})
        inherited = lineage(run, spec, labels, earlier)
        all_labels = labels | (inherited["run_labels"] or {})
        variables = start_variables(context.run, spec.workflow, now, by, schedule, all_labels, inherited["metadata"])
        scope = Scope(variables, context.evaluator)
        resolved = resolve_input(plan, spec, scope)
        if source and spec.replay:
            replayed = inherit(source, spec.replay, plan, changes_from(source, context, resolved))
    except UnsafeReplayError as error:
        return refuse(state, now, UNSAFE_REPLAY, str(error), plan, run)
    except InvalidInputError as error:
        return refuse(state, now, "InvalidInput", str(error), plan, run)
    txn = Txn(state.fork(), now, context=context, ready=list(plan.graph.start))
    txn.record(
        facts.RunStarted(
            by=by,
            note=spec.note and as_message(spec.note),
            schedule=schedule,
            replay=replayed,
            requeue=control.requeue_token(run),
            workflow=spec.workflow,
            fingerprint=plan.fingerprint,
            version=plan.spec.version,
            input=resolved,
            derived_inputs=derived,
            labels=labels,
            **inherited,
            parent=spec.parent.run if spec.parent else None,
            depth=spec.parent.depth if spec.parent else 0,
            step_count=len(plan.graph.after),
            program=plan.spec.program,
            program_version=plan.program and plan.program.version,
            deadline=now + parse_duration(plan.spec.timeout) if plan.spec.timeout else None,
        )
    )
    if source and replayed and replayed.mode == "Compensation":
        _restore_rollback(txn, replayed, source.state)
    _apply_controls(txn, run)
    if plan.program and plan.spec.concurrency and not txn.state.halt:
        # The runtime discards this decision if the run must queue, so the program's side effects must not run yet.
        txn.has_more = True
        return txn
    _check_program(txn, txn.state)
    return _end_decision(txn, _advance_until_stable(txn))


def decide(
    context: Context,
    state: RunState,
    run: Object,
    reports: Sequence[Report],
    now: int,
    pending: signals.SignalBatch | None = signals.NO_SIGNALS,
    may_end: bool = True,
    shortage: Shortage | None = None,
) -> Decision:
    """Decide what follows from the run's spec, the `pending` signals, the `reports` and the time.

    `pending` is None while it is not known which signals have been sent. `may_end` is False while a Job or a child
    run may still be at work: the run's steps can end then, and the run ends in a later decision. `shortage` is given if
    the decision without it could not be stored.
    """
    txn = Txn(state.fork(), now, context=context, may_end=may_end, shortage=shortage)
    if state.end:
        return txn
    _check_program(txn, state)
    _apply_controls(txn, run)
    if state.is_paused and not txn.state.is_paused:
        txn.ready += txn.unstarted()
    if shortage is None:
        keep_lines(txn, reports)
    elif not txn.state.is_cleaning_up:
        flow.halt(txn, NOT_STORED, shortage.message)
    # Apply results before a cancel, so that a step which has done its work is compensated.
    for report in (report for report in reports if not isinstance(report.body, Logged)):
        if _is_current(txn.state, report) and not _must_stay_queued(txn, report.step):
            step = txn.step(report.step)
            note_lateness(txn, step, report.at)
            attempts.apply_report(txn, step, report)
            flow.follow(txn, step)
    if txn.state.cancel and not txn.state.is_cleaning_up:
        _stop(txn, CANCELLED, "the run was cancelled")
    if shortage and not txn.state.is_cleaning_up:
        _stop(txn, NOT_STORED, "the run was stopped")
    holds_updates = pending is not None and not signals.receive(txn, pending)
    received_by = txn.state.seq
    signals.deliver(txn)
    # Do not time out a wait while its signal may have been sent but not yet seen.
    if pending or not signals.is_listening(txn.state):
        _check_run_timeout(txn)
        check_timers(txn)
    _advance_until_stable(txn)
    # Dropping receipts is not worth a write of its own.
    if all(isinstance(fact, facts.ReceiptsDropped) for fact in txn.facts):
        return _end_decision(txn, Decision(state, now, refused=txn.refused, has_more=bool(txn.refused)))
    txn.has_more |= holds_updates and (txn.state.seq > received_by or bool(txn.refused))
    return _end_decision(txn, txn)


def _check_program(txn: Txn, state: RunState) -> None:
    """Hold a run whose code does not match its history, and let it go on once that does."""
    start, decider = state.started, txn.context.decider
    if start.program is None or state.returned or state.is_cleaning_up:
        return
    missing = f"the program {start.program!r} is not loaded; load its module with --actions"
    difference = decider.begin_decision(txn, state) if decider else missing
    if state.halt or (difference and as_message(difference)) == (state.mismatch and state.mismatch.message):
        return
    txn.record(facts.MigrationRequired(message=as_message(difference)) if difference else facts.MigrationResolved())


def _end_decision(txn: Txn, decision: Decision) -> Decision:
    if txn.context.decider:
        txn.context.decider.end_decision(decision.state)
    return decision


def _advance_until_stable(txn: Txn) -> Txn:
    seq = None
    while seq != txn.state.seq and not txn.state.end:
        seq = txn.state.seq
        flow.advance(txn)
        signals.deliver(txn)
        if not txn.ready:
            cleanup.advance(txn)
    return txn


def _restore_rollback(txn: Txn, replayed: facts.Replayed, source: RunState) -> None:
    for name in source.fans:
        if name in txn.plan.graph.after:
            txn.record(facts.FanOpened(step=name, items=source.step(name).items, size=source.step(name).input_size))
    for name, step in replayed.steps.items():
        if (done := source.step(name)).call and done.undo:
            txn.record(facts.CallMade(step=name, call=done.call, input=done.input or {}))
            txn.record(_restored(name, step, done))
            txn.record(facts.CompensationPlanned(step=name, undo=done.undo))
        elif (
            (step.succeeded or step.work_done)
            and parse_step(name).declared in txn.plan.graph.after
            and txn.state.inherited(name)
        ):
            txn.record(_restored(name, step, done))
    assert source.halt is not None
    txn.record(source.halt)
    for name in txn.state.fans:
        for_each.close_if_done(txn, txn.plan.steps[name])
    cleanup.skip_unstarted(txn)
    txn.record(facts.CompensationBegan())


def _restored(name: str, step: facts.Inherited, done: StepState) -> facts.StepReused | facts.StepFailed:
    if not step.work_done:
        return facts.StepReused(step=name)
    error = done.error or facts.Failure(reason="InvalidOutput", message="it did its work, but gave no usable output")
    return facts.StepFailed(step=name, event=done.event or ERROR, error=error, work_done=True)


def _apply_controls(txn: Txn, run: Object) -> None:
    control.apply_spec(txn, run)
    control.apply_requeue(txn, run)
    if (cancel := txn.state.cancel) and not txn.state.is_cleaning_up:
        flow.halt(txn, CANCELLED, control.describe("cancelled", cancel), outcome=RunPhase.CANCELLED)


def _stop(txn: Txn, reason: str, message: str) -> None:
    for name in txn.state.open:
        txn.record(facts.StepCancelled(step=name, reason=reason, message=message))
    if txn.state.is_paused:
        txn.record(facts.SuspensionLifted())


def _is_current(state: RunState, report: Report) -> bool:
    """False for a report about a superseded attempt, or one made after the attempt's deadline."""
    step = state.step(report.step)
    is_same = (step.phase, step.attempts, step.deferrals) == (StepPhase.RUNNING, report.attempt, report.deferrals)
    return is_same and state.is_in_time(report.step, report.at)


def _must_stay_queued(txn: Txn, name: str) -> bool:
    """A queued step can be admitted just as the run is suspended or fails. It must not start then."""
    step = txn.state.step(name)
    if not (step.queued and step.awaits_admission):
        return False
    return txn.state.is_paused or not txn.may_retry or for_each.is_in_failing_step(txn, name)


def _check_run_timeout(txn: Txn) -> None:
    state = txn.state
    holds_cleanup = state.is_paused and (state.halt or txn.plan.finally_steps)
    has_work = state.open or holds_cleanup or state.is_in_program or txn.unstarted()
    if state.deadline is not None and txn.now >= state.deadline and has_work:
        limit = txn.plan.spec.timeout
        flow.halt(
            txn, "Timeout", f"the run did not end within {limit}; raise the Workflow's `timeout` if it needs longer"
        )
        _stop(txn, "Timeout", "the run's timeout stopped it")
