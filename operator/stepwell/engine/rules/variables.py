"""Gives the variables of expressions their values, from a run's state."""

from collections.abc import Iterator, Mapping

from stepwell.api.actors import UNKNOWN
from stepwell.api.durations import format_time
from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.values import Json, Object
from stepwell.engine.expressions.expression import Absent
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import Companion, parse_step
from stepwell.engine.plan.variable_names import FAILURE_FIELDS, FIELDS, STEP_FIELDS
from stepwell.engine.state.facts import Failure
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState


def start_variables(
    run: Ref, workflow: str, started_at: int, by: str = UNKNOWN, schedule: Object | None = None
) -> Object:
    """The variables that exist before the input is resolved, and so may be read by its defaults."""
    now = format_time(started_at, "seconds")
    return {
        "run": dict(zip(FIELDS["run"], (run.name, run.namespace, run.uid, workflow, by), strict=True)),
        "schedule": schedule or Absent.fromkeys(FIELDS["schedule"]),
        "today": now[:10],
        "now": now,
    }


def run_variables(run: Ref, plan: Plan, state: RunState) -> Object:
    """`steps` is a live view of `state`."""
    start = state.started
    return start_variables(run, start.workflow, start.at, start.by, start.schedule) | {
        "input": start.input,
        "steps": _Steps(plan, state),
    }


def cleanup_variables(state: RunState) -> Object:
    """The fields of `run` that only compensations and `finally` steps can read."""
    halt, stage = state.halt, state.finalizing or state.halt
    failure = {name: getattr(halt, name) for name in FAILURE_FIELDS} if halt else Absent.fromkeys(FAILURE_FIELDS)
    return {"outcome": stage and stage.outcome.value, "failure": failure}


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

    def __getitem__(self, variable: str) -> Object:
        step = self._state.steps.get(self._names[variable]) or StepState(phase=StepPhase.PENDING)
        values = (step.input, step.output, step.phase.value, step.event, _error(step.error))
        return dict(zip(STEP_FIELDS, values, strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
