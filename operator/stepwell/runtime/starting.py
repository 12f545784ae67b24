"""Takes a Pending run to its first decision."""

from dataclasses import dataclass

from stepwell.api.durations import format_duration, parse_duration, parse_time
from stepwell.api.names import RUN_LABEL, TRIGGER_LABEL, WORKFLOW_LABEL, Ref, inherited_labels
from stepwell.api.run import RunSpec
from stepwell.api.values import Object
from stepwell.engine import decide
from stepwell.engine.decision import Decision
from stepwell.engine.definition.problems import summarise
from stepwell.engine.plan import Plan
from stepwell.engine.state import RunState
from stepwell.runtime.definitions import NotFound
from stepwell.runtime.services import Services

WORKFLOW_WAIT = parse_duration("5m")


@dataclass(frozen=True)
class Opening:
    decision: Decision
    missing_labels: dict[str, str]
    plan: Plan | None = None


def created_at(run: Object) -> int:
    return parse_time(run["metadata"]["creationTimestamp"])


async def open_run(services: Services, run: Object, state: RunState) -> Opening:
    ref, spec = Ref.of(run), RunSpec.model_validate(run["spec"])
    found = await services.definitions.find(ref.namespace, spec)
    now = services.clock()
    present = run["metadata"].get("labels") or {}
    wanted = ({} if isinstance(found, NotFound) else inherited_labels(found.workflow)) | present
    wanted |= {WORKFLOW_LABEL: spec.workflow, RUN_LABEL: ref.name}
    if spec.schedule:
        wanted[TRIGGER_LABEL] = spec.schedule.trigger
    missing = {key: value for key, value in wanted.items() if present.get(key) != value}
    if spec.cancel:
        return Opening(decide.withdraw(state, run, now), missing)
    if isinstance(found, NotFound):
        if now < created_at(run) + WORKFLOW_WAIT:
            return Opening(decide.hold(state, now, "WorkflowNotFound", found.message), missing)
        message = f"gave up after {format_duration(WORKFLOW_WAIT)}: {found.message}"
        return Opening(decide.refuse(state, now, "WorkflowNotFound", message), missing)
    plan, problems = found.compiled.plan, found.compiled.problems
    if plan is None or problems:
        message = f"Workflow {spec.workflow!r} is not valid: {summarise(problems)}"
        return Opening(decide.refuse(state, now, "InvalidWorkflow", message, plan), missing)
    await services.definitions.pin(Ref.of(found.workflow), found.compiled)
    context, labels = services.context(ref, plan), inherited_labels(found.workflow)
    decision = await services.calculator.run(
        ref.namespace, plan.fingerprint, lambda: decide.begin(context, state, run, labels, now)
    )
    return Opening(decision, missing, plan)
