"""Turns a program's calls into steps, so that retries, timers, signals and executors work for them unchanged."""

from stepwell.api import limits
from stepwell.api.run import StepPhase
from stepwell.api.values import Json, Object, to_json
from stepwell.engine.definition.actions import describe_disabled
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.step_path import compensation_of
from stepwell.engine.rules.attempts import fail_step, start_attempt, succeed
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Fault, Success


def make(txn: Txn, name: str, call: facts.Call, given: Object, result: Success | Fault | None = None) -> None:
    """Record and start a call. `result` is given if the program has run the call itself, as for a side effect."""
    txn.record(facts.CallMade(step=name, call=call, input=given, size=size_of(given)))
    step = txn.step(name)
    if fault := result if isinstance(result, Fault) else _refusal(txn, call, given):
        fail_step(txn, step, fault)
        return
    start_attempt(txn, step)
    if isinstance(result, Success) and not txn.state.step(name).has_ended:
        succeed(txn, step, result)


def plan_compensation(txn: Txn, name: str, call: facts.Call, given: Object) -> None:
    txn.record(
        facts.CompensationPlanned(step=name, undo=facts.PlannedCall(call=call, input=given), size=size_of(given))
    )


def compensate(txn: Txn, name: str) -> None:
    if undo := txn.state.step(name).undo:
        make(txn, compensation_of(name), undo.call, undo.input)
        return
    has_output = txn.state.step(name).phase is StepPhase.SUCCEEDED
    cause = "the program never said how to undo the call" if has_output else "compensate= gave no Undo for None"
    fault = Fault("UnknownCompensation", f"{cause}; undo it by hand")
    make(txn, compensation_of(name), facts.Call(kind="compensation", target=name), {}, fault)


def _refusal(txn: Txn, call: facts.Call, given: Object) -> Fault | None:
    """Why this installation cannot run the call. It is recorded as the call's failure, so any replay sees the same."""
    plan, name = txn.plan, call.target
    if call.kind == "job" and "job" not in call.spec:
        known = plan.program.jobs if plan.program else {}
        return Fault("UnknownJob", f"the program declares no Job {name!r}; add it to jobs=, or {suggest(name, known)}")
    if call.kind != "action":
        return None
    if (signature := plan.catalog.get(name)) is None:
        return Fault("UnknownAction", f"no action is named {name!r}; {suggest(name, plan.catalog)}")
    if signature.disabled:
        return Fault("UnknownAction", describe_disabled(name))
    for secret in sorted(signature.readable_secrets(given) - plan.secrets):
        return Fault("Forbidden", f"the program may not read Secret {secret!r}; add it to secrets= of its decorator")
    return None


def size_of(given: Json) -> int:
    return len(to_json(given).encode()) + limits.STEP_OVERHEAD_BYTES
