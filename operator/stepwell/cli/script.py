"""Turns `--signal`, `--approve`, `--reject` and the files' WorkflowSignals into what a run will be sent."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stepwell.actions.builtin import ACTIONS
from stepwell.api.signal import SignalSpec
from stepwell.api.values import BadValueError, Json, parse_json
from stepwell.cli.errors import UsageError
from stepwell.engine.approvals import APPROVED
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan import REJECTED, Plan
from stepwell.local.errors import SetupError
from stepwell.local.specs import check_gate, checked, gates
from stepwell.manifests import ManifestError, parse_value


@dataclass
class Script:
    signals: list[SignalSpec] = field(default_factory=list)
    """Sent at the start. The run queues them."""
    votes: dict[str, list[SignalSpec]] = field(default_factory=dict)
    """By step. A gate refuses early votes, so these are held until it opens."""
    decisions: dict[str, str] = field(default_factory=dict)
    """By step, the event that decides its gate each time that it opens."""


def read_script(
    plan: Plan,
    run: str,
    filed: Sequence[SignalSpec],
    flags: Sequence[str],
    approve: Sequence[str],
    reject: Sequence[str],
) -> Script:
    script = Script()
    for signal in (each.model_copy(update={"run": run}) for each in filed):
        (script.votes.setdefault(signal.name, []) if signal.name in gates(plan) else script.signals).append(signal)
    script.signals += [_from_flag(plan, run, text) for text in flags]
    for flag, steps, event in (("--approve", approve, APPROVED), ("--reject", reject, REJECTED)):
        for step in steps:
            check_gate(plan, step, flag)
            if script.decisions.setdefault(step, event) != event:
                raise UsageError(f"step {step!r} has both --approve and --reject; keep one")
    return script


def make_signal(run: str, name: str, event: str | None, payload: str | None) -> SignalSpec:
    return checked(SignalSpec, "signal", {"run": run, "name": name, "event": event, "payload": _payload(payload)})


def _from_flag(plan: Plan, run: str, text: str) -> SignalSpec:
    head, equals, payload = text.partition("=")
    awaited = {step.awaits for step in plan.steps.values() if step.spec.signal and step.awaits}
    # A name may hold colons itself.
    name, event = (head, None) if head in awaited or ":" not in head else head.rsplit(":", 1)
    if name in gates(plan):
        raise UsageError(f"--signal {name}: that step is an approval; pass --approve {name} or --reject {name}")
    # A custom action may wait for any name.
    if name not in awaited and all(step.spec.action in (None, *ACTIONS) for step in plan.steps.values()):
        remedy = suggest(name, awaited) if awaited else "the Workflow takes no signals, so leave it out"
        raise UsageError(f"--signal: no step waits for {name!r}; {remedy}")
    try:
        return make_signal(run, name, event, payload if equals else None)
    except SetupError as error:
        raise UsageError(f"--signal {head}: {error}") from None


def _payload(text: str | None) -> Json:
    if text is None:
        return None
    try:
        return parse_value(text) if text.startswith(("{", "[")) else parse_json(text)
    except ManifestError as error:
        raise SetupError(f"the payload starts with {text[0]}, so it must be JSON or YAML: {error.message}") from None
    except BadValueError:
        return text
