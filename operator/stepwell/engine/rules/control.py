"""Records what users change on a run that is under way: suspend, resume, cancel and requeue."""

from stepwell.api.actors import ActorAnnotation, actor
from stepwell.api.names import REQUEUE_ANNOTATION, annotations_of, digest
from stepwell.api.values import Object, as_message
from stepwell.engine.rules.decision import Decision
from stepwell.engine.state import facts
from stepwell.engine.state.step import BACKOFF_PHASES


def apply_spec(decision: Decision, run: Object) -> None:
    """Record how the run's spec differs from what its state knows, and who made it so."""
    spec, state = run["spec"], decision.state
    note = as_message(spec.get("note") or "")
    # A note that is left over from an earlier change does not explain this one.
    why: Object = {"note": note if note and note != state.note else None}
    if spec.get("cancel") and not state.cancel:
        decision.record(facts.CancelRequested(by=actor(run, ActorAnnotation.CANCELLED), **why))
    if bool(spec.get("suspend")) == state.is_suspended:
        return
    seen = max((each.generation for each in (state.suspended, state.resumed) if each), default=0)
    why["generation"] = run["metadata"]["generation"]
    if state.is_suspended:
        decision.record(facts.RunResumed(by=actor(run, ActorAnnotation.RESUMED, seen), **why))
    else:
        decision.record(facts.RunSuspended(by=actor(run, ActorAnnotation.SUSPENDED, seen), **why))


def requeue_token(run: Object) -> str | None:
    value = annotations_of(run).get(REQUEUE_ANNOTATION)
    return None if value is None else digest(value)[:16]


def apply_requeue(decision: Decision, run: Object) -> None:
    state, token = decision.state, requeue_token(run)
    if token is not None and token != (state.requeued.token if state.requeued else state.started.requeue):
        decision.record(facts.RequeueRequested(token=token))
        for name in state.open:
            if state.step(name).phase in BACKOFF_PHASES:
                decision.record(facts.StepRequeued(step=name))


def describe(verb: str, fact: facts.Intervention) -> str:
    return f"{verb} by {fact.by}" + (f": {fact.note}" if fact.note else "")
