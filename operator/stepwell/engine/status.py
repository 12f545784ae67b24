"""The part of a run's status that people read. It is derived from the state, and bounded in size."""

from itertools import islice

from stepwell.api import limits
from stepwell.api.actors import ActorAnnotation, actor
from stepwell.api.conditions import condition
from stepwell.api.durations import format_duration, format_time, parse_time
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.values import Json, Object, as_message, present, to_json, without_whole_decimals
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.control import describe
from stepwell.engine.state.run import ITEMS_LISTED, RunState
from stepwell.engine.state.step import StepState

MIGRATION_REQUIRED = "MigrationRequired"
AWAITING_STOP = "waiting for the steps that were stopped to end"
ALL_LISTED_UP_TO = 100
LATEST_LISTED = 10
SHOWN_OUTPUT_BYTES = 8 * limits.KIB
DETAIL_BYTES = 64 * limits.KIB
_BRIEF_MESSAGE_LENGTH = 60


Views = dict[str, tuple[StepState, Object, Json]]
"""Each listed step, with its view and its output as they are shown."""


def project(state: RunState, plan: Plan | None, run: Object, views: Views | None = None) -> Object:
    """Build the status. `views` caches the steps' entries between calls, and is updated in place."""
    start, end, created_at = state.start, state.end, parse_time(run["metadata"]["creationTimestamp"])
    reason, message = headline(state)
    status: Object = {"phase": state.phase.value, "reason": reason, "message": message}
    interventions = {"suspendedBy": state.suspended, "resumedBy": state.resumed, "cancelledBy": state.cancel}
    status |= {field: fact.by for field, fact in interventions.items() if fact}
    status["startedBy"] = start.by if start else actor(run, ActorAnnotation.STARTED)
    status["parent"] = run.get("spec", {}).get("parent", {}).get("run")
    if start:
        status |= {
            "progress": _progress(state, plan),
            "openApprovals": sum(state.steps[name].gate_opened_at is not None for name in state.open) or None,
            "program": start.program,
            "published": state.published and without_whole_decimals(state.published.value),
            "startedAt": format_time(start.at),
            "replayOf": start.replay and start.replay.run,
            "version": start.version,
            "fingerprint": start.fingerprint,
            "steps": _listed_steps(state, plan, {} if views is None else views),
        }
    if end:
        status |= {
            "finishedAt": format_time(end.at),
            "duration": format_duration(end.at - start.at if start else 0),
            "output": without_whole_decimals(end.output),
        }
    why, detail, since = (
        (reason or state.phase.value, message or "", end.at) if end else (state.phase.value, "", created_at)
    )
    status["conditions"] = [
        condition("Finished", end is not None, why, detail, since),
        condition("Succeeded", end.phase is RunPhase.SUCCEEDED if end else None, why, detail, since),
    ]
    return present(status)


def headline(state: RunState) -> tuple[str | None, str | None]:
    """The run's reason and message. The message is one line, since kubectl's table shows no more."""
    reason, message = _reason_and_message(state)
    return reason, message and " ".join(message.split())


def _reason_and_message(state: RunState) -> tuple[str | None, str | None]:
    if state.awaits_stop and state.halt:
        return state.halt.reason, f"{state.halt.message}; {AWAITING_STOP}"
    if state.awaits_stop:
        return None, AWAITING_STOP
    if cause := state.end or (None if state.finalizing and state.open else state.halt) or state.held:
        return cause.reason, cause.message
    if state.mismatch and state.needs_migration:
        return MIGRATION_REQUIRED, state.mismatch.message
    if state.suspended and state.is_paused:
        return None, describe("suspended", state.suspended)
    if not state.open:
        return None, None
    working = [name for name in state.open if name not in state.fans]
    name = max(working or state.open, key=lambda name: state.steps[name].reason is not None)
    others = f" (and {len(working) - 1} more)" if len(working) > 1 else ""
    line = f"{name}{others} {_activity(state.steps[name])}"
    if counts := state.fans.get(parse_step(name).base):
        line = f"{counts.succeeded + counts.failed}/{counts.total} items done; {line}"
    return None, line


def _activity(step: StepState) -> str:
    until = format_time(step.wake_at or 0, "seconds")
    if step.gate_opened_at is not None:
        approved = f" (so far from {', '.join(vote.actor for vote in step.votes)})" if step.votes else ""
        return f"waits for approval{approved}" + (f": {step.message}" if step.message else "")
    if step.awaits and step.call and step.call.signals is not None:
        return f"waits for a message: {step.awaits}"
    if step.awaits:
        return f"waits for the signal {step.awaits!r}"
    if step.phase is StepPhase.DEFERRED:
        return f"is deferred until {until}" + (f": {step.message}" if step.message else "")
    if step.phase is StepPhase.WAITING:
        return f"sleeps until {until}"
    if step.phase is StepPhase.RETRYING:
        return f"will be retried at {until} ({step.reason}): {step.message}"
    if step.is_in_preflight:
        return f"is held: {step.message}" if step.message else "is starting"
    if step.queued:
        return f"is {step.message}"
    if step.reason:
        return f"is stuck ({step.reason}): {step.message}"
    if step.child:
        return f"waits for run {step.child}"
    return "is running" + (f": {step.message}" if step.message and not step.job else "")


def _progress(state: RunState, plan: Plan | None) -> str:
    if state.started.program is None:
        return f"{_steps_done(state, plan)}/{state.started.step_count}"
    unfinished = sum(bool((call := state.steps[name].call) and call.number) for name in state.open)
    return f"{state.calls - unfinished}/{state.calls}"


def _steps_done(state: RunState, plan: Plan | None) -> int:
    """Count the graph's steps that have ended, but not those that a failure skipped or cancelled."""
    halted_at, unfinished = state.halt.seq if state.halt else state.seq, (StepPhase.SKIPPED, StepPhase.CANCELLED)
    steps = (state.step(name) for name in (plan.graph.after if plan else ()))
    return sum(step.has_ended and not (step.seq > halted_at and step.phase in unfinished) for step in steps)


def _listed_names(state: RunState, plan: Plan | None) -> list[str]:
    def failed(names: list[str]) -> list[str]:
        return [name for name in names if state.steps[name].phase is StepPhase.FAILED]

    def is_declared(name: str) -> bool:
        return not (parse_step(name).is_item or state.steps[name].node)

    nodes = [name for name in reversed(state.steps) if state.steps[name].node] if state.node_count else []
    open_nodes = [name for name in state.open if state.steps[name].node] if nodes else []
    names = plan.steps if plan else filter(is_declared, state.steps)
    newest_first = sorted((name for name in names if name in state.steps), key=lambda name: -state.steps[name].seq)
    if max(state.started.step_count, len(newest_first)) <= ALL_LISTED_UP_TO:
        others = [*newest_first, *((*plan.graph.after, *plan.finally_steps) if plan and not state.end else ())]
    else:
        ran = (name for name in newest_first if state.steps[name].attempts or name in state.fans)
        others = list(islice(ran, LATEST_LISTED))
    return [
        *failed(newest_first),
        *filter(is_declared, state.open),
        *failed([*state.failed_items]),
        *islice((name for name in state.open if parse_step(name).is_item), ITEMS_LISTED),
        *others,
        *[*failed(nodes), *open_nodes, *nodes][:ALL_LISTED_UP_TO],
    ]


def _listed_calls(state: RunState) -> list[str]:
    """It looks only at the latest, so that a long history costs nothing."""
    latest = list(islice(reversed(state.steps), ALL_LISTED_UP_TO))
    if len(state.steps) <= ALL_LISTED_UP_TO:
        return latest
    failed = (name for name in latest if state.steps[name].phase is StepPhase.FAILED)
    cause = [state.halt.step] if state.halt and state.halt.step else []
    return [*cause, *islice(failed, LATEST_LISTED), *state.open[:ALL_LISTED_UP_TO], *latest[:LATEST_LISTED]]


def _listed_steps(state: RunState, plan: Plan | None, views: Views) -> Object:
    room = DETAIL_BYTES
    listed: Object = {}
    for name in dict.fromkeys(_listed_calls(state) if state.started.program else _listed_names(state, plan)):
        step = state.step(name)
        if (known := views.get(name)) is None or known[0] is not step:
            output = without_whole_decimals(step.output) if step.output_size <= SHOWN_OUTPUT_BYTES else None
            known = views[name] = step, step_view(step), output
        listed[name] = view = known[1].copy()
        if counts := state.fans.get(name):
            view["items"] = counts.as_status()
        if step.message:
            if (size := _stored_size(step.message)) > room:
                view["message"] = _brief(step.message)
            room -= size
        if step.output is not None:
            if step.output_size <= min(SHOWN_OUTPUT_BYTES, room):
                view["output"] = known[2]
                room -= step.output_size
            else:
                view["outputOmitted"] = True
    for name in views.keys() - listed.keys():
        del views[name]
    return listed


def _stored_size(text: str) -> int:
    return len(to_json(text).encode())


def _brief(message: str) -> str:
    """Shorten by stored size too: a control character, as in a log's colour codes, takes six bytes of JSON."""
    brief = as_message(message, _BRIEF_MESSAGE_LENGTH)
    return brief if _stored_size(brief) <= 2 * _BRIEF_MESSAGE_LENGTH else as_message(brief, _BRIEF_MESSAGE_LENGTH // 3)


def step_view(step: StepState) -> Object:
    """A step as users see it, without its output."""
    return present(
        {
            "phase": step.shown_phase.value,
            "reason": step.reason,
            "message": step.message,
            "event": step.event,
            "attempts": step.attempts,
            "job": step.job,
            "run": step.child,
            "action": step.node.spec["action"] if step.node else step.call and step.call.spec.get("action"),
            "addedBy": step.node and step.node.producer,
            "deadline": step.lateness and step.lateness.value,
            "dueAt": step.due_at and format_time(step.due_at),
            "approvedBy": [vote.actor for vote in step.votes] or None,
            "startedAt": None if step.started_at is None else format_time(step.started_at),
            "finishedAt": None if step.finished_at is None else format_time(step.finished_at),
        }
    )
