"""Gives the variables of expressions their values, from a run's state."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import partial
from operator import itemgetter

from stepwell.api.actors import UNKNOWN
from stepwell.api.durations import format_time
from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.times import format_seconds
from stepwell.api.values import Json, Object
from stepwell.engine.expressions.expression import Absent, OnDemand
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import Companion, item_of, parse_step
from stepwell.engine.plan.variable_names import ATTEMPT, FAILURE_FIELDS, FIELDS, STEP_FIELDS
from stepwell.engine.state.facts import Failure
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState


def start_variables(
    run: Ref,
    workflow: str,
    started_at: int,
    by: str = UNKNOWN,
    schedule: Object | None = None,
    labels: dict[str, str] | None = None,
    metadata: dict[str, str] | None = None,
) -> Object:
    """The variables that exist before the input is resolved, and so may be read by its defaults."""
    now = format_time(started_at, "seconds")
    values = (run.name, run.namespace, run.uid, workflow, by, labels or {}, metadata or {})
    return {
        "run": dict(zip(FIELDS["run"], values, strict=True)),
        "schedule": schedule or Absent.fromkeys(FIELDS["schedule"]),
        "today": now[:10],
        "now": now,
    }


def run_variables(run: Ref, plan: Plan, state: RunState) -> Object:
    """`steps` is a live view of `state`."""
    start = state.started
    labels = start.labels | (start.run_labels or {})
    return start_variables(run, start.workflow, start.at, start.by, start.schedule, labels, start.metadata) | {
        "input": start.input,
        "steps": _Steps(plan, state),
    }


def cleanup_variables(state: RunState) -> Object:
    """The fields of `run` that only compensations and `finally` steps can read."""
    halt, stage, began = state.halt, state.finalizing or state.halt, state.finalizing or state.undoing
    failure = {name: getattr(halt, name) for name in FAILURE_FIELDS} if halt else Absent.fromkeys(FAILURE_FIELDS)
    return {
        "outcome": stage and stage.outcome.value,
        "failure": failure,
        "duration": began and format_seconds(timedelta(milliseconds=began.at - state.started.at)),
        "failures": OnDemand(partial(_failures, state)),
    }


def _failures(state: RunState) -> list[Object]:
    """In the order in which they failed. A `forEach` step stands for its items."""
    failed = [
        (step.finished_at or 0, (name, step.reason, step.message))
        for name, step in state.steps.items()
        if step.phase is StepPhase.FAILED and not (parse_step(name).is_item and parse_step(name).base in state.fans)
    ]
    return [dict(zip(FAILURE_FIELDS, values, strict=True)) for _, values in sorted(failed, key=itemgetter(0))]


def attempt_variables(step: StepState) -> Object:
    """The number of the attempt that is under way or, between attempts, of the next."""
    is_under_way = step.phase in (StepPhase.RUNNING, StepPhase.WAITING) and not step.is_in_preflight
    return {ATTEMPT: step.attempts + (not is_under_way)}


def item_variables(state: RunState, name: str) -> Object:
    """For an item, its notification or its compensation. The last also has the item's `output`."""
    path = parse_step(name)
    if not path.is_item:
        return {}
    variables = {"item": state.item(path), "index": path.item_index}
    if path.companion is Companion.COMPENSATION:
        variables["output"] = state.step(str(path.subject)).output
    return variables


def outcome_variables(output: Json, failure: Failure | None) -> Object:
    return {"output": output, "error": _error(failure)}


def _error(failure: Failure | None) -> Object | None:
    return None if failure is None else failure.model_dump()


class _Steps(Mapping[str, Object]):
    def __init__(self, plan: Plan, state: RunState) -> None:
        self._names = plan.step_by_variable
        self._state = state
        self._ended_items: dict[str, list[Object]] = {}

    def __getitem__(self, variable: str) -> Object:
        name = self._names[variable]
        step = self._state.step(name)
        # A step that took its result from the cache or from an earlier run began and ended at once.
        started_at = step.started_at or (step.finished_at if step.phase is StepPhase.SUCCEEDED else None)
        times = (time and format_time(time) for time in (started_at, step.finished_at))
        items = None if step.items is None else OnDemand(partial(self._items, name))
        values = (step.input, step.output, step.phase.value, step.event, _error(step.error), *times, items)
        return dict(zip(STEP_FIELDS, values, strict=True))

    def __contains__(self, variable: object) -> bool:
        return variable in self._names

    def _items(self, name: str) -> list[Object]:
        if name in self._ended_items:
            return self._ended_items[name]
        has_ended = self._state.step(name).has_ended
        items: list[Object] = []
        for index in range(self._state.fans[name].total):
            item = self._state.step(item_of(name, index))
            phase = StepPhase.SKIPPED if has_ended and item.phase is StepPhase.PENDING else item.phase
            items.append({"phase": phase.value, "error": _error(item.error)})
        if has_ended:
            self._ended_items[name] = items
        return items

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
