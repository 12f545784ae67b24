"""Derives from a run's state which attempts should be running, and when to wake it. A restart needs nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

from stepwell.api.names import Ref, digest
from stepwell.api.run import StepPhase
from stepwell.api.steps import Step, StepKind
from stepwell.api.values import Object
from stepwell.api.workflow import Workspace
from stepwell.engine.plan.plan import Plan, Role
from stepwell.engine.plan.step_path import Companion, parse_step
from stepwell.engine.rules.lookup import planned
from stepwell.engine.state.facts import Preflight, Replayed
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState


class AttemptKind(StrEnum):
    """Which executor carries out an attempt. Steps that only wait, such as `sleep`, have no executor."""

    ACTION = StepKind.ACTION
    JOB = StepKind.JOB
    WORKFLOW = StepKind.WORKFLOW
    EXTERNAL = StepKind.EXTERNAL
    PREFLIGHT = "prelude"
    """Attempt 0 of any step, which looks in the cache and waits for a concurrency permit."""


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """All that an executor needs in order to run one attempt of a step."""

    run: Ref
    workflow: str
    labels: dict[str, str]
    trigger: str | None
    step: Step
    kind: AttemptKind
    is_cleanup: bool
    number: int
    idempotency_key: str
    deferrals: int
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
    child: str | None = None
    """The child run that is known to have been created for it."""
    crashes: int = 0
    claim: str | None = None
    preflight: Preflight | None = None
    workspace: Workspace | None = None
    replay: Replayed | None = None
    parent: str | None = None
    depth: int = 0
    metadata: dict[str, str] | None = None
    starters: tuple[str, ...] = ()
    secrets: frozenset[str] = frozenset()
    """The Secrets that nodes which it adds may read."""
    bucket: str | None = None
    """The run's shard bucket, which its Jobs and children share."""

    @property
    def key(self) -> tuple[str, int]:
        return self.step.name, self.number

    @property
    def workspace_maker(self) -> Ref:
        """The run that the workspace was made for: this one, unless it is a replay that took the workspace over."""
        taken = self.replay and self.replay.workspace
        return Ref(self.run.namespace, taken.run, taken.uid) if taken else self.run


def idempotency_key(run: Ref, name: str, step: StepState) -> str:
    return step.key or digest(run.uid, name)[:32]


def running_attempts(run: Ref, plan: Plan, state: RunState, bucket: str | None = None) -> Iterator[Attempt]:
    for name in state.open:
        if state.steps[name].phase is StepPhase.RUNNING and name not in state.fans:
            yield _attempt(run, plan, state, name, bucket)


def stopped_jobs(run: Ref, plan: Plan, state: RunState) -> Iterator[Attempt]:
    """Attempts that have ended in the state, but whose Pods or child runs may still be running."""
    for name, step in state.steps.items():
        is_open = step.phase is StepPhase.RUNNING
        # An attempt gets its Job or child only once the earlier ones have stopped.
        is_clear = step.job or step.child if is_open else step.phase is StepPhase.SUCCEEDED
        if is_clear or step.attempts <= is_open or step.reason == "ChildFailed":
            continue
        if planned(plan, state, name).kind in (StepKind.JOB, StepKind.WORKFLOW):
            attempt = replace(_attempt(run, plan, state, name), queued=False)
            yield from (replace(attempt, number=number + 1) for number in range(step.attempts - is_open))


def follows(plan: Plan, later: str, earlier: str) -> bool:
    """Whether a step is meant to begin only after another has ended. A program's calls may depend on any."""
    if plan.spec.program:
        return True
    path, source = parse_step(later), parse_step(earlier).declared
    target = (path.subject if path.companion is Companion.NOTIFICATION else path).declared
    if target == source:
        return plan.steps[source].spec.parallelism is not None
    return target in plan.graph.following([source])


def _attempt(run: Ref, plan: Plan, state: RunState, name: str, bucket: str | None = None) -> Attempt:
    step, its_plan = state.steps[name], planned(plan, state, name)
    return Attempt(
        run=run,
        workflow=state.started.workflow,
        labels=state.started.labels,
        trigger=(state.started.schedule or {}).get("trigger"),
        step=its_plan.spec,
        kind=AttemptKind(its_plan.kind or StepKind.ACTION) if step.attempts else AttemptKind.PREFLIGHT,
        is_cleanup=its_plan.role is Role.CLEANUP,
        number=step.attempts,
        idempotency_key=idempotency_key(run, name, step),
        deferrals=step.deferrals,
        input=step.input or {},
        container=step.container,
        service_account=plan.spec.service_account_name,
        deadline=_earliest([step.deadline, state.deadline]),
        timeout=its_plan.timeout,
        queued=step.queued,
        released_until=step.released_until,
        job=step.job,
        child=step.child,
        crashes=step.crashes,
        claim=step.claim,
        preflight=step.prelude,
        workspace=plan.spec.workspace,
        replay=state.started.replay,
        parent=state.started.parent,
        depth=state.started.depth,
        metadata=state.started.metadata,
        starters=state.started.starters,
        secrets=plan.secrets,
        bucket=bucket,
    )


def next_wake(state: RunState) -> int | None:
    """When time alone will next change the run."""
    if state.start is None or state.end:
        return None
    times = [state.deadline]
    if not state.is_paused and any(name in state.fans and not state.fans[name].running for name in state.open):
        times.append(state.at)
    for step in (state.steps[name] for name in state.open):
        is_held_back = state.is_paused and step.pauses_with_run
        times += [step.deadline, step.lateness_changes_at, None if is_held_back else step.wake_at]
    return _earliest(times)


def _earliest(times: list[int | None]) -> int | None:
    return min((time for time in times if time is not None), default=None)
