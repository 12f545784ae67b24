"""Detects a local run that cannot progress without an answer, and names the flag that would give one."""

from stepwell.api.run import StepPhase
from stepwell.api.steps import Step
from stepwell.engine.plan.step_path import StepPath, parse_step
from stepwell.engine.rules.lookup import planned
from stepwell.local.session import Session


def spec_of(session: Session, run: str, name: str) -> Step:
    return planned(session.plan_of(run), session.states[run], name).spec


def can_progress(session: Session, run: str) -> bool:
    state = session.states[run]

    def step_can_progress(name: str) -> bool:
        step, deadline = state.step(name), spec_of(session, run, name).deadline
        escalates = deadline and deadline.escalate and step.lateness_changes_at
        times_out = step.deadline or (step.call and step.call.until)
        return bool(_is_working(session, run, name) or times_out or step.wake_at or escalates)

    is_new = not session.histories[run]
    return is_new or state.deadline is not None or any(map(step_can_progress, state.open))


def _is_working(session: Session, run: str, name: str) -> bool:
    """False if the step only waits for its items, its child run or a concurrency permit."""
    step, child = session.states[run].step(name), spec_of(session, run, name).workflow
    if step.phase is not StepPhase.RUNNING or step.items is not None:
        return False
    if not step.attempts:
        return not step.message
    return not (child and child.wait and step.child in session.unfinished)


def flag_for(session: Session, run: str, name: str) -> str:
    step, spec, (declared, index) = session.states[run].step(name), spec_of(session, run, name), parse_step(name)
    if (call := step.call) and call.signals is not None:
        choices = (("--signal", call.signals), ("--update", call.updates))
        return " or ".join(f"{flag} {'|'.join(names)}[=PAYLOAD]" for flag, names in choices if names)
    if spec.approval:
        return f"--approve {declared} or --reject {declared}"
    event = f":{'|'.join(spec.events)}" if spec.events else ""
    return f"--signal {StepPath(step.awaits or declared, index)}{event}[=PAYLOAD]"
