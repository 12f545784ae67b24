"""Turns `--signal`, `--update`, `--approve`, `--reject` and the files' WorkflowSignals into what a run will be sent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from stepwell.api.signal import SignalSpec
from stepwell.cli.errors import UsageError
from stepwell.cli.input_flags import parse_payload
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.plan import REJECTED, Plan
from stepwell.engine.plan.step_path import StepPath, parse_step
from stepwell.engine.rules.approvals import APPROVED
from stepwell.local.errors import SetupError
from stepwell.local.specs import check_gate, checked, gates, has_custom_actions, has_programs


@dataclass
class Script:
    signals: list[SignalSpec] = field(default_factory=list)
    """Sent at the start, since the run queues them. An update waits for a `receive`, and holds up those after it."""
    for_children: list[SignalSpec] = field(default_factory=list)
    """Sent to each child run, once it waits for them."""
    keyed: list[SignalSpec] = field(default_factory=list)
    """Those that name a Workflow and a key. Each goes to the run that holds the key, once it waits for it."""
    votes: dict[str, list[SignalSpec]] = field(default_factory=dict)
    """By step or item. A gate refuses early votes, so these are held until it opens."""
    decisions: dict[str, str] = field(default_factory=dict)
    """By step or item, the event that decides its gate each time that it opens."""

    def decision_for(self, step: str) -> str | None:
        return self.decisions.get(step) or self.decisions.get(parse_step(step).base)


def read_script(
    plan: Plan,
    run: str,
    from_files: Sequence[SignalSpec],
    flags: Sequence[str],
    approve: Sequence[str],
    reject: Sequence[str],
    children: Sequence[Plan] = (),
    index: int | None = None,
    updates: Sequence[str] = (),
    order: Sequence[str] = (),
) -> Script:
    """`children` are the plans of the Workflows that the run may start."""
    script, plans = Script(keyed=[each for each in from_files if not each.run]), [plan, *children]
    for signal in (each.model_copy(update={"run": run}) for each in from_files if each.run):
        held = signal.name in gates(plan)
        gate = str(StepPath(signal.name, signal.index))
        (script.votes.setdefault(gate, []) if held else script.signals).append(signal)
    for is_update, text in _in_order(flags, updates, order):
        signal = _update(plans, run, text) if is_update else _from_flag(plans, run, text, index)
        if is_for_children := _may_take(children, signal):
            script.for_children.append(signal)
        if not is_for_children or _may_take([plan], signal) or (not is_update and _is_unclaimed(plans, signal)):
            script.signals.append(signal)
    for flag, steps, event in (("--approve", approve, APPROVED), ("--reject", reject, REJECTED)):
        for text in steps:
            step, item = _address(plans, flag, text, index)
            check_gate([gate for each in plans for gate in gates(each)], step, flag)
            if script.decisions.setdefault(str(StepPath(step, item)), event) != event:
                raise UsageError(f"step {str(StepPath(step, item))!r} has both --approve and --reject; keep one")
    if index is not None and not (flags or approve or reject):
        raise UsageError("--index names the item that --signal, --approve or --reject is for; pass one of those too")
    return script


def make_signal(
    run: str, name: str, event: str | None, payload: str | None, index: int | None = None, *, update: bool = False
) -> SignalSpec:
    fields = {"run": run, "name": name, "event": event, "payload": parse_payload(payload), "index": index}
    return checked(SignalSpec, "signal", fields | {"update": update})


def _in_order(signals: Sequence[str], updates: Sequence[str], order: Sequence[str]) -> Iterator[tuple[bool, str]]:
    """Each flag's text, and whether it is an update."""
    left = {"signals": list(signals), "updates": list(updates)}
    for kind in (*order, *(kind for kind, texts in left.items() for _ in texts)):
        if left.get(kind):
            yield kind == "updates", left[kind].pop(0)


def _may_take(plans: Sequence[Plan], signal: SignalSpec) -> bool:
    return has_programs(plans) or (not signal.update and signal.name in _awaited(plans))


def _is_unclaimed(plans: Sequence[Plan], signal: SignalSpec) -> bool:
    """No step waits for it by name, but a custom action of the first Workflow may."""
    return signal.name not in _awaited(plans) and has_custom_actions(plans[:1])


def _update(plans: Sequence[Plan], run: str, text: str) -> SignalSpec:
    name, equals, payload = text.partition("=")
    if not has_programs(plans):
        raise UsageError(f"--update {name}: only a program takes updates, and the Workflow has none; use --signal")
    try:
        return make_signal(run, name, None, payload if equals else None, update=True)
    except SetupError as error:
        raise UsageError(f"--update {name}: {error}") from None


def _awaited(plans: Sequence[Plan]) -> set[str]:
    return {step.awaits for plan in plans for step in plan.steps.values() if step.spec.signal and step.awaits}


def _address(plans: Sequence[Plan], flag: str, text: str, index: int | None) -> tuple[str, int | None]:
    """Split `NAME[3]` into its name and index. A plain `NAME` takes the index from --index."""
    if text not in _awaited(plans) and (path := parse_step(text)).is_item:
        text, index = path
    waiting_steps = [step.spec for plan in plans for step in plan.steps.values() if step.awaits == text]
    if index is not None and waiting_steps and all(step.for_each is None for step in waiting_steps):
        raise UsageError(
            f"{flag} {text}: step {waiting_steps[0].name!r} has no forEach, and so no items; leave the index out"
        )
    return text, index


def _from_flag(plans: Sequence[Plan], run: str, text: str, index: int | None) -> SignalSpec:
    head, equals, payload = text.partition("=")
    awaited = _awaited(plans)
    # A name may hold colons itself.
    is_whole = head in awaited or (head.rpartition("[")[0] in awaited and head.endswith("]")) or ":" not in head
    # A program is given only a signal's payload.
    is_whole |= has_programs(plans) and head.rpartition(":")[0].partition("[")[0] not in awaited
    name, event = (head, None) if is_whole else head.rsplit(":", 1)
    name, index = _address(plans, "--signal", name, index)
    if name not in awaited and any(name in gates(plan) for plan in plans):
        raise UsageError(f"--signal {name}: that step is an approval; pass --approve {name} or --reject {name}")
    # A custom action or a program may wait for any name.
    if name not in awaited and not has_custom_actions(plans) and not has_programs(plans):
        remedy = suggest(name, awaited) if awaited else "the Workflow takes no signals, so leave it out"
        raise UsageError(f"--signal: no step waits for {name!r}; {remedy}")
    try:
        return make_signal(run, name, event, payload if equals else None, index)
    except SetupError as error:
        raise UsageError(f"--signal {head}: {error}") from None
