"""Takes a Pending run to its first decision."""

import asyncio
from dataclasses import dataclass, replace
from functools import partial

from stepwell.api.buckets import BUCKET_LABEL, bucket_for, move_to
from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.names import (
    CHECKED_ANNOTATION,
    KEY_LABEL,
    REPLAY_LABEL,
    RUN_LABEL,
    TRIGGER_LABEL,
    WORKFLOW_LABEL,
    Ref,
    annotations_of,
    created_at,
    inherited_labels,
    key_label,
    labels_of,
)
from stepwell.api.run import RunSpec
from stepwell.api.values import Object
from stepwell.engine import decide
from stepwell.engine.definition.problems import summarise
from stepwell.engine.expressions.expression import ExpressionError
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.concurrency import run_key
from stepwell.engine.rules.decision import Context, Decision
from stepwell.engine.rules.replay import UnsafeReplayError
from stepwell.engine.rules.replay_reuse import UNSAFE_REPLAY
from stepwell.engine.state.run import RunState
from stepwell.engine.triggers import backfill_problem
from stepwell.runtime.concurrency.run_admission import ARRIVAL_LABEL, WAITING_REASONS, RunAdmission
from stepwell.runtime.runs.replays import read_turn, source_of, starting_rival, take_over, with_relatives
from stepwell.runtime.services import Services
from stepwell.runtime.storage.definitions import NotFound
from stepwell.runtime.storage.replay_turns import Turn

WORKFLOW_WAIT = parse_duration("5m")
_RIVAL_SECONDS = 1


@dataclass(frozen=True)
class FirstDecision:
    decision: Decision
    missing_labels: dict[str, str]
    context: Context | None = None
    turn: Turn | None = None


def gives_up_at(run: Object, state: RunState, now: int) -> int:
    """When a run stops waiting for a missing Workflow. For one that was queued, the wait begins when it is missed."""
    if ARRIVAL_LABEL not in labels_of(run):
        return created_at(run) + WORKFLOW_WAIT
    return (state.held.at if state.held and state.held.reason == "WorkflowNotFound" else now) + WORKFLOW_WAIT


async def first_decision(services: Services, run: Object, state: RunState, admission: RunAdmission) -> FirstDecision:
    ref, spec = Ref.of(run), RunSpec.model_validate(run["spec"])
    try:
        first = await _first_decision(services, run, spec, state, admission)
        if (start := first.decision.state.start) and start.replay:
            await take_over(services, ref, start.replay, first.turn)
    except UnsafeReplayError as error:
        admission.leave()
        refusal = decide.refuse(state, services.clock(), UNSAFE_REPLAY, str(error), run=run)
        return FirstDecision(refusal, missing_labels(run, spec, {}))
    return first


async def _first_decision(
    services: Services, run: Object, spec: RunSpec, state: RunState, admission: RunAdmission
) -> FirstDecision:
    ref = Ref.of(run)

    def without_plan(decision: Decision, labels: dict[str, str] | None = None) -> FirstDecision:
        admission.leave()
        return FirstDecision(decision, missing_labels(run, spec, labels or {}, decision.state))

    if spec.cancel:
        return without_plan(decide.withdraw(state, run, services.clock()))
    source = await source_of(services, ref.namespace, spec)
    if source and not spec.has_own_definition:
        compiled, labels, holder = await services.definitions.of_earlier_run(source), source.state.started.labels, ref
    else:
        found = await services.definitions.find(ref.namespace, spec, _checked_against(run, admission))
        if isinstance(found, NotFound):
            if (now := services.clock()) < gives_up_at(run, state, now):
                return without_plan(decide.hold(state, now, "WorkflowNotFound", found.message))
            message = f"gave up after {format_duration(WORKFLOW_WAIT)}: {found.message}"
            return without_plan(decide.refuse(state, now, "WorkflowNotFound", message, run=run))
        compiled, labels, holder = found.compiled, inherited_labels(found.workflow), Ref.of(found.workflow)
    if (plan := compiled.plan) is None or compiled.problems:
        message = f"Workflow {spec.workflow!r} is not valid: {summarise(compiled.problems)}"
        return without_plan(decide.refuse(state, services.clock(), "InvalidWorkflow", message, plan, run), labels)
    await services.definitions.pin(holder, compiled)
    turn = await read_turn(services, ref, source, plan) if source else None
    if turn and (rival := await starting_rival(turn)):
        await asyncio.sleep(_RIVAL_SECONDS)
        held = decide.hold(state, services.clock(), "Queued", f"waiting for the replay {rival.name!r} to start first")
        return FirstDecision(replace(held, has_more=True), {})
    source = source and await with_relatives(services, source, plan)
    context = services.context(ref, plan)
    decision = await services.decision_runner.run(
        ref.namespace,
        plan.fingerprint,
        lambda: (
            _false_backfill(run, spec, plan, state, admission, services.clock())
            or decide.begin(context, state, run, labels, services.clock(), source)
        ),
        is_pure=not plan.program,
    )
    if plan.spec.concurrency is None or decision.state.start is None:
        admission.leave()
        return FirstDecision(decision, missing_labels(run, spec, labels, decision.state), context, turn)
    try:
        render_key = partial(run_key, context, decision.state)
        key = await services.decision_runner.run(ref.namespace, plan.fingerprint, render_key)
    except ExpressionError as error:
        return without_plan(decide.refuse(state, services.clock(), "ExpressionError", str(error), plan, run), labels)
    missing = missing_labels(run, spec, labels | admission.labels | {KEY_LABEL: key_label(key)}, decision.state)
    if (bucket := bucket_for(ref.namespace, key)) != labels_of(run).get(BUCKET_LABEL):
        missing |= move_to(run, bucket)
    if not services.shard.has(bucket):  # One leader has a key's whole queue.
        admission.leave()
        return FirstDecision(Decision(state, services.clock(), has_more=True), missing)
    instead = admission.decision_unless_admitted(plan, key, run, state, services.clock())
    return FirstDecision(instead, missing) if instead else FirstDecision(decision, missing, context, turn)


def _false_backfill(
    run: Object, spec: RunSpec, plan: Plan, state: RunState, admission: RunAdmission, now: int
) -> Decision | None:
    """One that is in the queue has passed this check, and an edit of its trigger must not drop it."""
    if not spec.backfill or admission.is_queued or (state.held and state.held.reason in WAITING_REASONS.values()):
        return None
    problem = backfill_problem(run["metadata"]["name"], spec, plan, now)
    return decide.refuse(state, now, "InvalidInput", f"spec.backfill: {problem}", plan, run) if problem else None


def _checked_against(run: Object, admission: RunAdmission) -> int | None:
    """A run that has had to wait takes the Workflow as it is now."""
    noted = annotations_of(run).get(CHECKED_ANNOTATION, "")
    is_new = not admission.is_queued and not run.get("status")
    return int(noted) if is_new and noted.isascii() and noted.isdigit() and len(noted) < 20 else None


def missing_labels(
    run: Object, spec: RunSpec, inherited: dict[str, str], state: RunState | None = None
) -> dict[str, str]:
    """The webhook sets most of them as the run is created, which saves a write."""
    present = labels_of(run)
    slot = state.start.schedule if state and state.start else run["spec"].get("schedule")
    own = {
        WORKFLOW_LABEL: spec.workflow,
        RUN_LABEL: run["metadata"].get("name") or None,  # With generateName, the webhook sees none.
        TRIGGER_LABEL: slot and slot["trigger"],
        REPLAY_LABEL: spec.replay and spec.replay.run,
    }
    wanted = inherited | present | {key: value for key, value in own.items() if isinstance(value, str)}
    return {key: value for key, value in wanted.items() if present.get(key) != value}
