"""The attempts that a run's state calls for. A wide run has many, so only those of changed steps are derived again."""

from stepwell.api.names import Ref
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.effects import Attempt, running_attempts
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState


class DesiredAttempts:
    __slots__ = ("_derived",)

    def __init__(self) -> None:
        self._derived: dict[str, tuple[StepState, Attempt | None]] = {}

    def attempts(self, run: Ref, plan: Plan, state: RunState, bucket: str) -> list[Attempt]:
        known = self._derived
        changed = tuple(name for name in state.open if name not in known or known[name][0] is not state.steps[name])
        derived = running_attempts(run, plan, state.model_copy(update={"open": changed}), bucket)
        fresh = {attempt.step.name: attempt for attempt in derived}
        known.update((name, (state.steps[name], fresh.get(name))) for name in changed)
        self._derived = {name: known[name] for name in state.open}
        # A suspended run steps out of every queue, or it would take a place that it may not use.
        is_paused = state.is_paused
        return [
            attempt for step, attempt in self._derived.values() if attempt and not (is_paused and step.awaits_admission)
        ]
