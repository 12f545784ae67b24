"""What happened in a run, and to each attempt of a step."""

from collections.abc import Iterable, Iterator

from stepwell.api.durations import format_time
from stepwell.api.run import StepPhase
from stepwell.api.values import Object, present, without_whole_decimals
from stepwell.engine.narration import narrate
from stepwell.engine.rules.control import describe
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState

_UNLOGGED = {
    facts.SuspensionLifted: "the suspension is lifted, so that the run can clean up",
    facts.RequeueRequested: "requeue requested",
    facts.StepRequeued: "is tried now, as the requeue asked",
    facts.AttemptResumed: "looks again",
    facts.SignalConsumed: "takes its signal",
    facts.FinallyBegan: "the `finally` steps begin",
}
_ENDINGS = facts.RetryScheduled | facts.StepSucceeded | facts.StepFailed | facts.StepCancelled


def event_view(fact: facts.AnyFact, *, payloads: bool = False) -> Object:
    view = {"seq": fact.seq, "at": format_time(fact.at), "type": fact.type, "step": getattr(fact, "step", None)}
    data = fact.model_dump(mode="json", exclude_none=True, exclude=set(view)) if payloads else None
    return present(view | {"text": _text(fact), "data": without_whole_decimals(data)})


def is_about(fact: facts.AnyFact, step: str | None) -> bool:
    """With no step, every fact counts."""
    return step in (None, getattr(fact, "step", None))


def _text(fact: facts.AnyFact) -> str | None:
    """A history describes more facts than the log does. Those that are only bookkeeping have no text."""
    match fact:
        case facts.CancelRequested():
            return describe("cancel requested", fact)
        case facts.RunHalted():
            return f"run is stopping ({fact.reason}): {fact.message}"
        case facts.AttemptQueued():
            return fact.message
        case facts.AttemptProgressed(job=str(job), reason=None):
            return f"runs as Job {job}"
        case facts.AttemptProgressed(message=str(message), reason=None, child=None):
            return message
    return narrate(fact) or _UNLOGGED.get(type(fact))


def outline(state: RunState) -> list[facts.AnyFact]:
    """The facts that a state still shows, for when there is no mirror. Earlier attempts are not among them."""
    kept = (getattr(state, name) for name in RunState.model_fields)
    found: list[facts.AnyFact] = [fact for fact in kept if isinstance(fact, facts.Fact)]  # type: ignore[misc]
    found += (fact for name, step in state.steps.items() for fact in _of_step(name, step))
    return sorted(found, key=lambda fact: (fact.at, fact.seq))


def _of_step(name: str, step: StepState) -> Iterator[facts.AnyFact]:
    when: Object = {"step": name, "seq": step.seq, "at": step.finished_at or 0}
    if step.started_at is not None and step.attempts:
        yield facts.AttemptStarted(**when | {"at": step.started_at}, attempt=1, input=step.input)
    if step.phase is StepPhase.SUCCEEDED:
        yield facts.StepSucceeded(**when, event=step.event or "", output=step.output if step.items is None else None)
    elif step.phase is StepPhase.FAILED and step.error:
        yield facts.StepFailed(**when, event=step.event or "", error=step.error)
    elif step.phase is StepPhase.SKIPPED:
        yield facts.StepSkipped(**when, reason=step.reason or "")
    elif step.phase is StepPhase.CANCELLED:
        yield facts.StepCancelled(**when, reason=step.reason or "", message=step.message or "")


def attempts_of(step: StepState, history: Iterable[facts.AnyFact]) -> list[Object]:
    """`history` has that step's facts, and may lag or be empty. The state always tells of the latest attempt."""
    attempts: dict[int, Object] = {}
    current: Object = {}
    for fact in history:
        if isinstance(fact, facts.AttemptStarted):
            current = attempts[fact.attempt] = {"attempt": fact.attempt, "startedAt": format_time(fact.at)}
        elif isinstance(fact, _ENDINGS) and "finishedAt" not in current:
            current |= _ending(fact.at, getattr(fact, "error", None))
    if step.attempts:
        first = {"startedAt": format_time(step.started_at)} if step.attempts == 1 and step.started_at else {}
        latest = attempts.setdefault(step.attempts, {"attempt": step.attempts, **first})
        latest |= _ending(step.finished_at, step.error)
    return list(attempts.values())


def _ending(at: int | None, error: facts.Failure | None) -> Object:
    return present({"finishedAt": at and format_time(at), "error": error and error.model_dump(exclude_none=True)})
