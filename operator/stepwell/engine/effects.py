"""What a state calls for. Effects are derived, never remembered, so recovery is the ordinary path."""

from collections.abc import Iterator
from dataclasses import dataclass

from stepwell.api.names import Ref, digest
from stepwell.api.run import StepPhase
from stepwell.api.values import Object
from stepwell.api.workflow import Step
from stepwell.engine.plan import Plan
from stepwell.engine.state import RunState


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """Work that should be under way."""

    run: Ref
    workflow: str
    labels: dict[str, str]
    trigger: str | None
    step: Step
    number: int
    input: Object
    container: Object | None
    service_account: str | None
    timeout: int | None
    deadline: int | None
    queued: bool
    released_until: int | None
    """Until then it belongs to an operator that is shutting down."""
    job: str | None
    """The Job that is known to have been created for it."""

    @property
    def key(self) -> tuple[str, int]:
        return self.step.name, self.number

    @property
    def idempotency_key(self) -> str:
        return digest(self.run.uid, self.step.name)[:32]


def running_attempts(run: Ref, plan: Plan, state: RunState) -> Iterator[Attempt]:
    for name in state.open:
        step = state.steps[name]
        if step.phase is StepPhase.RUNNING:
            yield Attempt(
                run=run,
                workflow=state.started.workflow,
                labels=state.started.labels,
                trigger=(state.started.schedule or {}).get("trigger"),
                step=plan.steps[name].spec,
                number=step.attempts,
                input=step.input or {},
                container=step.container,
                service_account=plan.spec.service_account_name,
                deadline=_earliest([step.deadline, state.started.deadline]),
                timeout=plan.steps[name].timeout,
                queued=step.queued,
                released_until=step.released_until,
                job=step.job,
            )


def next_wake(state: RunState) -> int | None:
    """When time alone will next change the run."""
    if state.start is None or state.end:
        return None
    steps = [state.steps[name] for name in state.open]
    if state.is_suspended:
        steps = [step for step in steps if step.phase is not StepPhase.RETRYING]
    return _earliest([state.start.deadline, *(step.deadline for step in steps), *(step.wake_at for step in steps)])


def _earliest(times: list[int | None]) -> int | None:
    return min((time for time in times if time is not None), default=None)
