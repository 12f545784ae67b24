"""Runs a `forEach` step: evaluates its list, starts items up to `parallelism`, and ends the step after its items."""

from collections.abc import Iterator

from stepwell.api import limits
from stepwell.api.run import StepPhase
from stepwell.api.steps import DEFAULT_PARALLELISM
from stepwell.api.values import Json, as_message, to_json
from stepwell.engine.plan.plan import ERROR, OK, PlannedStep
from stepwell.engine.plan.step_path import item_of, parse_step
from stepwell.engine.rules.attempts import fail_step
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.rendering import CannotStartError, due_times, rendered, state_overflow
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Fault
from stepwell.engine.state.run import item_digest


def expand(txn: Txn, step: PlannedStep) -> None:
    try:
        items, size = rendered(txn, step, "forEach", step.for_each, limits.RUN_STATE_BYTES, _as_items)
    except CannotStartError as error:
        fail_step(txn, step, error.fault)
        return
    size += len(items) * limits.STEP_OVERHEAD_BYTES
    if len(items) > limits.ITEMS:
        message = f"forEach: {len(items):,} items are over the limit of {limits.ITEMS:,}; give each item a batch"
        fail_step(txn, step, Fault("InvalidInput", message))
    elif fault := state_overflow(txn, size) or _unsafe_replay(txn, step, items):
        fail_step(txn, step, fault)
    else:
        txn.record(facts.FanOpened(step=step.name, items=items, size=size, **due_times(txn, step)))


def _as_items(value: Json) -> tuple[Json, ...]:
    if not isinstance(value, list):
        raise ValueError(f"{as_message(to_json(value), 80)} is not a list; make the template give one")
    return tuple(value)


def _unsafe_replay(txn: Txn, step: PlannedStep, items: tuple[Json, ...]) -> Fault | None:
    """The replay was allowed because it reuses its irreversible items. An item at another index would run again."""
    replay = txn.state.started.replay
    if replay is None or replay.allows_irreversible:
        return None
    for name in replay.irreversible:
        base, index = parse_step(name)
        is_here = base == step.name and index is not None and index < len(items)
        if is_here and replay.steps[name].subject != item_digest(items[index or 0]):
            return Fault(
                "UnsafeReplay",
                f"forEach: item {index} is not what it was in run {replay.run!r}, so an irreversible one could be "
                "repeated; check what that did, then create a replay with `allowIrreversible: true`",
            )
    return None


def items_to_start(txn: Txn, step: PlannedStep) -> Iterator[str]:
    """The caller starts each item before it asks for the next."""
    window = step.spec.parallelism or DEFAULT_PARALLELISM
    while txn.may_retry and not txn.state.is_paused and not _is_failing(txn, step):
        counts = txn.state.fans[step.name]
        if counts.started == counts.total or counts.running >= window:
            return
        # Items that end at once never fill the window. They are stored in parts; `next_wake` asks for the rest.
        if not counts.running and txn.is_full:
            return
        yield item_of(step.name, counts.started)


def items_to_cancel(txn: Txn, step: PlannedStep) -> list[str]:
    """When a step is failing, its items that only wait are cancelled. Running attempts are left to finish."""
    names = txn.state.open if _is_failing(txn, step) else ()
    return [name for name in names if parse_step(name).base == step.name and txn.state.step(name).is_idle]


def close_if_done(txn: Txn, step: PlannedStep) -> None:
    counts, halt = txn.state.fans[step.name], txn.state.halt
    if counts.running or (counts.started < counts.total and txn.may_retry and not _is_failing(txn, step)):
        return
    if counts.succeeded == counts.total:
        txn.record(facts.StepSucceeded(step=step.name, event=OK))
    elif counts.failed:
        txn.record(_failure(txn, step))
    else:
        assert halt is not None
        txn.record(facts.StepCancelled(step=step.name, reason=halt.reason, message="the run failed before its end"))


def is_in_failing_step(txn: Txn, name: str) -> bool:
    path = parse_step(name)
    return path.is_item and path.base in txn.state.fans and _is_failing(txn, txn.plan.steps[path.declared])


def _is_failing(txn: Txn, step: PlannedStep) -> bool:
    return txn.state.fans[step.name].failed > 0 and not step.spec.continue_on_error


def _failure(txn: Txn, step: PlannedStep) -> facts.StepFailed:
    counts = txn.state.fans[step.name]
    items = enumerate(txn.state.step(item_of(step.name, index)) for index in range(counts.total))
    index, first = min((each for each in items if each[1].phase is StepPhase.FAILED), key=lambda each: each[1].seq)
    assert first.error is not None
    others = f" (and {counts.failed - 1:,} more)" if counts.failed > 1 else ""
    tries = f" after {first.attempts} attempts" if first.attempts > 1 else ""
    message = as_message(f"item {index}{others} failed{tries}: {first.error.message}")
    error = first.error.model_copy(update={"message": message})
    return facts.StepFailed(step=step.name, event=first.event or ERROR, error=error)
