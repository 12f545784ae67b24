"""Why a run is where it is, and the commands that would move it on. It shows no inputs, outputs or payloads."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

from stepwell.api.durations import parse_duration
from stepwell.api.names import GROUP, KEY_LABEL, RUN_LABEL, WORKFLOW, labels_of
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.values import Object, present
from stepwell.engine.plan.step_path import Companion, parse_step
from stepwell.engine.rules.control import describe
from stepwell.engine.rules.effects import next_wake
from stepwell.engine.state.run import RunState
from stepwell.engine.status import AWAITING_STOP, MIGRATION_REQUIRED, headline
from stepwell.views.explain_flow import choices, failures, joins
from stepwell.views.explain_replays import repeated_steps, replays
from stepwell.views.explain_waits import waits
from stepwell.views.findings import Command, ExplainContext, Finding, command, held_by, listed, quoted
from stepwell.views.record import RunRecord

_TOLERATED_LAG = parse_duration("1m")


def explain(record: RunRecord, context: ExplainContext, flags: Sequence[str] = ()) -> Object:
    """`flags` are added to each command, after the namespace."""
    state, ref = record.state, record.ref
    findings = list(_findings(record, context))
    commands = [each for finding in findings for each in finding.commands]
    if not (state.end or state.is_cleaning_up or record.resource["spec"].get("cancel")):
        commands.append(command("give up: stop the run, and let it clean up", "cancel", ref.name))
    reason, message = headline(state)
    heading = f"run {ref.name} is {state.phase}" + (f" ({reason})" if reason not in (None, state.phase) else "")
    summary = heading + (f": {quoted(message)}" if message else "")
    is_in_findings = any(each.code == reason for each in findings) if state.end else bool(findings)
    argvs = {(*each.words, "-n", ref.namespace, *flags): each.why for each in commands}
    return {
        "run": ref.name,
        "namespace": ref.namespace,
        "phase": state.phase.value,
        "summary": summary,
        "heading": heading if is_in_findings else summary,
        "findings": [present({"step": each.step, "code": each.code, "text": each.text}) for each in findings],
        "commands": [{"command": shlex.join(argv), "argv": list(argv), "why": why} for argv, why in argvs.items()],
    }


def _findings(record: RunRecord, context: ExplainContext) -> Iterator[Finding]:
    state, plan = record.state, record.plan
    if not state.end:
        yield from _operator_lag(record, context)
        yield from _holds(record, context)
        yield from waits(record, context)
        yield from _awaited_stop(record)
    yield from _stopping(state)
    if plan and state.start:
        yield from joins(plan, state)
        yield from failures(record)
        yield from choices(plan, state)
    yield from _unused_signals(state)
    if state.start and not state.end and not state.halt and state.deadline:
        yield Finding("RunTimeout", f"the run times out at {context.describe_time(state.deadline)}")
    yield from _provenance(record)
    yield from repeated_steps(record)
    yield from replays(record, context)


def _operator_lag(record: RunRecord, context: ExplainContext) -> Iterator[Finding]:
    state, spec = record.state, record.resource["spec"]
    if not state.seq:
        symptom = "the operator has not taken it up yet"
    elif spec.get("cancel") and not state.cancel:
        symptom = "the operator has not acted on its cancel yet"
    elif state.start and bool(spec.get("suspend")) != state.is_suspended:
        symptom = f"the operator has not {'suspended' if spec.get('suspend') else 'resumed'} it yet"
    elif state.start and not state.awaits_stop and (wake := next_wake(state)) and wake < context.now - _TOLERATED_LAG:
        symptom = f"the operator should have acted at {context.describe_time(wake)}"
    else:
        return
    events = ("kubectl", "get", "events", "--field-selector", f"involvedObject.uid={record.ref.uid}")
    text = f"{symptom}; if this lasts, check that the operator is running and watches this namespace"
    yield Finding("AwaitsOperator", text, None, [Command(events, "see whether the operator reports trouble with it")])


def _holds(record: RunRecord, context: ExplainContext) -> Iterator[Finding]:
    state = record.state
    resume = command("let the run go on", "resume", record.ref.name)
    if state.held:
        yield _held(record, context, state.held.reason, quoted(state.held.message))
    if state.mismatch and state.needs_migration:
        remedy = "deploy code that matches its history, and it goes on; `stepwell check-replay` tries code first"
        yield Finding(MIGRATION_REQUIRED, f"{quoted(state.mismatch.message)}; {remedy}")
    if state.suspended and state.is_suspended and state.is_paused:
        text = f"{quoted(describe('suspended', state.suspended))}; nothing new starts, but what is running goes on"
        yield Finding("Suspended", text, None, [resume])
    elif not state.start and record.resource["spec"].get("suspend"):
        yield Finding("Suspended", "it is set to be suspended as soon as it starts", None, [resume])


def _held(record: RunRecord, context: ExplainContext, reason: str, message: str) -> Finding:
    if reason == "WorkflowNotFound":
        until = f"; the run fails at {context.describe_time(context.gives_up_at)}" if context.gives_up_at else ""
        look = Command(("kubectl", "get", f"{WORKFLOW.plural}.{GROUP}"), "see which Workflows there are")
        return Finding(reason, message + until, None, [look])
    if holders := context.holders.get(None):
        who, commands = held_by(holders)
        return Finding(reason, f"{message}; it starts after {who}, in order of priority and then age", None, commands)
    return Finding(reason, message, None, _list_runs_with_key(record))


def _list_runs_with_key(record: RunRecord) -> list[Command]:
    key = labels_of(record.resource).get(KEY_LABEL)
    return [command("see the runs that have the same key", "list", "-l", f"{KEY_LABEL}={key}")] if key else []


def _awaited_stop(record: RunRecord) -> Iterator[Finding]:
    state = record.state
    if state.awaits_stop or any(state.step(name).message == AWAITING_STOP for name in state.open):
        pods = Command(("kubectl", "get", "pods", "-l", f"{RUN_LABEL}={record.ref.name}"), "see which Pods are left")
        text = f"it is {AWAITING_STOP}; if a Pod stays Terminating, check its node, and force-delete it if that is off"
        yield Finding("AwaitsStop", text, None, [pods])


def _stopping(state: RunState) -> Iterator[Finding]:
    halt = state.halt
    if halt and not state.end:
        is_over = state.is_cleaning_up or state.awaits_stop
        rest = "" if is_over else "; nothing new starts, and it cleans up once its open steps end"
        yield Finding("Stopping", f"it is to end as {halt.outcome} ({halt.reason}): {quoted(halt.message)}{rest}")
    if state.undoing:
        undone = [name for name in state.steps if parse_step(name).companion is Companion.COMPENSATION]
        by_phase = {
            label: [str(parse_step(name).subject) for name in undone if state.step(name).phase is phase]
            for label, phase in (("undone", StepPhase.SUCCEEDED), ("not undone", StepPhase.FAILED))
        }
        parts = [f"{label}: {listed(names)}" for label, names in by_phase.items() if names]
        if state.phase is RunPhase.COMPENSATING:
            parts.insert(0, "it undoes its completed steps, the latest first, and a cancel changes nothing now")
        if parts:
            yield Finding("Compensation", "; ".join(parts))
    if state.finalizing and not state.end:
        yield Finding("Finally", f"it runs its `finally` steps, with the outcome {state.finalizing.outcome}")


def _unused_signals(state: RunState) -> Iterator[Finding]:
    signals = (state.signals[seq] for seq in state.inbox)
    counts = Counter(
        repr(each.name)
        + ("" if each.index is None else f" for item {each.index}")
        + ("" if each.event == "ok" else f" with the event {each.event}")
        for each in signals
    )
    if counts:
        names = listed(list(counts), lambda name: name + (f" ({counts[name]:,} times)" if counts[name] > 1 else ""))
        remark = "no step took them" if state.end else "each stays until a step waits for it; check the spelling"
        yield Finding("UnusedSignals", f"signals are queued: {names}; {remark}")


def _provenance(record: RunRecord) -> Iterator[Finding]:
    state = record.state
    if state.end and state.end.reason == "AlreadyRunning":
        yield Finding(
            "AlreadyRunning", f"{quoted(state.end.message)}, and the policy is Skip", None, _list_runs_with_key(record)
        )
    if parent := record.resource["spec"].get("parent"):
        yield Finding("Child", f"step {parent['step']} of run {parent['run']} started it")
    if replay := record.resource["spec"].get("replay"):
        look = command("see which replays of that run are possible", "explain", replay["run"])
        text = f"it replays run {replay['run']} from {replay.get('from', 'Start')}"
        text += f" {quoted(replay['step'])}" if "step" in replay else ""
        text += ", with the Workflow as it had become" if replay.get("definition") == "Current" else ""
        yield Finding("Replay", text, None, [look] if state.end and not state.start else [])
