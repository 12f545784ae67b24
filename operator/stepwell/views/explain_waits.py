"""What each open step of a run is waiting for."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from stepwell.api.run import Lateness, StepPhase
from stepwell.api.steps import DEFAULT_PARALLELISM, Approval, StepKind
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.step import StepState
from stepwell.views.findings import (
    SHOWN_PER_KIND,
    Command,
    ExplainContext,
    Finding,
    command,
    first_few,
    held_by,
    listed,
    quoted,
)
from stepwell.views.record import RunRecord

_Explanation = tuple[str, list[Command]]


def waits(record: RunRecord, context: ExplainContext) -> Iterator[Finding]:
    """Items of one step that wait for the same reason give one finding."""
    state = record.state
    groups: dict[str, dict[str, list[str]]] = {code: defaultdict(list) for code in _EXPLAINERS}
    for name in state.open:
        groups[_code(state.step(name))][parse_step(name).base].append(name)
    for code, group in groups.items():
        alike = {names[0]: len(names) - 1 for names in group.values()}
        yield from first_few(list(alike), partial(_finding, record, context, code, alike))
    late = [name for name in state.open if state.step(name).lateness not in (None, Lateness.ON_TIME)]
    yield from first_few(late, partial(_lateness, record, context))


def _code(step: StepState) -> str:
    cases = {
        "Items": step.items is not None,
        "AwaitsApproval": step.gate_opened_at is not None,
        "AwaitsSignal": step.awaits is not None,
        "Retrying": step.phase is StepPhase.RETRYING,
        "Deferred": step.phase is StepPhase.DEFERRED and step.attempts,
        "Sleeping": step.phase is StepPhase.WAITING,
        "AwaitsSlot": step.is_in_preflight and step.prelude and step.prelude.slot is not None,
        "AwaitsCapacity": step.queued,
        "Stuck": step.reason,
        "AwaitsWorker": step.needs_claim and step.claim is None,
        "AwaitsChild": step.child,
    }
    return next((code for code, applies in cases.items() if applies), "Running")


def _finding(record: RunRecord, context: ExplainContext, code: str, alike: dict[str, int], name: str) -> Finding:
    text, commands = _EXPLAINERS[code](record, context, name)
    if deadline := record.state.step(name).deadline:
        text += f"; it times out at {context.describe_time(deadline)}"
    if alike[name]:
        text += f"; the same goes for {alike[name]:,} more of the items"
    return Finding(code, text, name, commands)


def _approval(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    step, plan = record.state.step(name), record.planned(name)
    text = "waits for approval" + (f" ({quoted(step.message)})" if step.message else "")
    if plan and (gate := plan.spec.approval):
        barred = () if gate.self_approval else record.state.started.starters
        text += f"; {_votes_needed(gate, [vote.actor for vote in step.votes], barred)}"
        if barred:
            text += f"; {listed(barred)} cannot vote, as `selfApproval` is false"
    return text, [command(f"{verb} {name}", verb, record.ref.name, name) for verb in ("approve", "reject")]


def _votes_needed(gate: Approval, voters: list[str], barred: tuple[str, ...]) -> str:
    users, groups, count = gate.approvers.users, gate.approvers.groups, gate.quorum - len(voters)
    who = [*(user for user in users if user not in (*voters, *barred)), *(f"members of {group}" for group in groups)]
    if not (users or groups):
        who = ["anyone who may create a WorkflowSignal here"]
    needed = f"it needs {count}{' more' if voters else ''} approval{'' if count == 1 else 's'}"
    needed += f" from {listed(who, last=' or ')}" if who else ", but no approver is left"
    return needed + (f"; {listed(voters)} approved already" if voters else "")


def _signal(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    step, plan, run, index = record.state.step(name), record.planned(name), record.ref.name, parse_step(name).item_index
    signals, updates = step.listens_for, (step.call and step.call.updates) or ()
    events = plan.spec.events if plan else []
    item = () if index is None else ("--index", str(index))
    commands = [
        command(f"send {signal}; a payload may follow its name", "signal", run, signal, *item)
        for signal in signals[:SHOWN_PER_KIND]
    ]
    commands += [
        command(f"send {signal} with the event {event}", "signal", run, signal, *item, "--event", event)
        for signal in signals[:1]
        for event in events[:SHOWN_PER_KIND]
    ]
    commands += [
        command(f"send the update {update}; a payload may follow its name", "update", run, update)
        for update in updates[:SHOWN_PER_KIND]
    ]
    wanted = [
        f"the {kind} {listed(names, repr)}" for kind, names in (("signal", signals), ("update", updates)) if names
    ]
    until = f", until {context.describe_time(step.wake_at)}" if step.wake_at else ""
    return f"waits for {' or '.join(wanted)}{until}", commands


def _next_try(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    when = f"at {context.describe_time(record.state.step(name).wake_at or context.now)}"
    if record.state.is_paused:
        return f"{when}, or later if the run is still held then", []
    return when, [command("try now whatever is backing off or deferred", "requeue", record.ref.name)]


def _retry(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    step, plan = record.state.step(name), record.planned(name)
    when, commands = _next_try(record, context, name)
    limit = plan and plan.spec.retry.attempt_limit
    of = f" of {limit + step.uncounted}" if limit else ""
    if step.retry_until:
        when += f", and it gives up at {context.describe_time(step.retry_until)}"
    failure = f"attempt {step.attempts}{of} failed ({step.reason}): {quoted(step.message)}"
    return f"{failure}; the next retry is {when}", commands


def _deferral(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    step = record.state.step(name)
    when, commands = _next_try(record, context, name)
    times = f" {step.deferrals:,} times" if step.deferrals > 1 else ""
    return f"its action deferred{times}: {quoted(step.message) or 'it gave no reason'}; it looks again {when}", commands


def _sleep(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    return f"sleeps until {context.describe_time(record.state.step(name).wake_at or context.now)}", []


def _permit(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    step = record.state.step(name)
    assert step.prelude is not None
    if holders := context.holders.get(step.prelude.slot):
        who, commands = held_by(holders)
        text = f"waits for the concurrency key {step.prelude.slot!r} (limit {step.prelude.limit}), held by {who}"
        return text, [each for each in commands if each.words[-1] != record.ref.name]
    return quoted(step.message) or f"asks for the concurrency key {step.prelude.slot!r}", []


def _capacity(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    return f"{quoted(record.state.step(name).message)}; it starts when other work ends, or the cap is raised", []


def _stuck(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    step = record.state.step(name)
    look = Command(("kubectl", "describe", "pods", "-l", f"job-name={step.job}"), f"see what holds the Pod of {name}")
    job = Command(("kubectl", "describe", "job", step.job or ""), f"see the events of the Job of {name}")
    return f"is stuck ({step.reason}): {quoted(step.message)}", [job, look] if step.job else []


def _worker(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    plan = record.planned(name)
    queue = plan.spec.external.queue if plan and plan.spec.external else "QUEUE"
    said = quoted(record.state.step(name).message) or f"waiting for a worker on queue {queue}"
    return f"{said}; check that `stepwell worker --queue {queue}` runs for this namespace, and has room", []


def _child(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    child = record.state.step(name).child or ""
    return f"waits for the child run {child}", [command(f"see where the child of {name} is", "explain", child)]


def _running(record: RunRecord, context: ExplainContext, name: str) -> _Explanation:
    step = record.state.step(name)
    if not step.attempts:
        return "is about to start", []
    if step.released_until:
        return f"its operator shut down; another takes it over at {context.describe_time(step.released_until)}", []
    detail = f", as Job {step.job}" if step.job else f": {quoted(step.message)}" if step.message else ""
    follow = command(f"follow the logs of {name}", "logs", record.ref.name, name, "-f")
    plan = record.planned(name)
    has_logs = plan and plan.kind in (StepKind.JOB, StepKind.ACTION)
    return f"attempt {step.attempts} is running{detail}", [follow] if has_logs else []


def _items(record: RunRecord, _: ExplainContext, name: str) -> _Explanation:
    counts, plan = record.state.fans[name], record.planned(name)
    ended = f"{counts.succeeded:,} succeeded, {counts.failed:,} failed"
    text = f"of {counts.total:,} items, {ended} and {counts.running:,} are open"
    if plan and counts.failed and not plan.spec.continue_on_error:
        text += "; no more start, and the step fails when the open ones end"
    elif plan and counts.started < counts.total:
        limit = plan.spec.parallelism or DEFAULT_PARALLELISM
        text += f"; {counts.total - counts.started:,} have yet to start, as `parallelism` allows {limit:,} at once"
    return text, []


def _lateness(record: RunRecord, context: ExplainContext, name: str) -> Finding:
    step = record.state.step(name)
    return Finding(
        "Late", f"is {step.lateness}: its deadline is {context.describe_time(step.due_at or context.now)}", name
    )


# What needs a person comes first.
_EXPLAINERS = {
    "Stuck": _stuck,
    "AwaitsApproval": _approval,
    "AwaitsSignal": _signal,
    "AwaitsWorker": _worker,
    "Retrying": _retry,
    "Deferred": _deferral,
    "AwaitsSlot": _permit,
    "AwaitsCapacity": _capacity,
    "AwaitsChild": _child,
    "Sleeping": _sleep,
    "Running": _running,
    "Items": _items,
}
