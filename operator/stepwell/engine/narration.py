"""Describes a fact in one line, so that logs, Events and the terminal all use the same words."""

from stepwell.api.durations import format_duration
from stepwell.engine.plan.plan import OK
from stepwell.engine.rules.control import describe
from stepwell.engine.state import facts


def narrate(fact: facts.AnyFact) -> str | None:
    """None for a fact that would only be noise. A step's name is left to the caller."""
    return _about_step(fact) if isinstance(fact, facts.StepFact) else _about_run(fact)


def _about_run(fact: facts.Fact) -> str | None:  # noqa: C901 - a table, with a row for each fact
    match fact:
        case facts.RunHeld():
            return f"run is held ({fact.reason}): {fact.message}"
        case facts.RunStarted():
            return "run started"
        case facts.RunSuspended():
            return describe("run suspended", fact)
        case facts.RunResumed():
            return describe("run resumed", fact)
        case facts.SignalReceived():
            return f"{'update' if fact.update else 'signal'} {fact.name!r} received from {fact.by}"
        case facts.SignalRejected():
            return f"signal {fact.name!r} from {fact.by} rejected ({fact.error.reason}): {fact.error.message}"
        case facts.MigrationRequired():
            return f"run is held (MigrationRequired): {fact.message}"
        case facts.MigrationResolved():
            return "the program matches the run's history again"
        case facts.ProgramContinued():
            return "the program continues as new"
        case facts.UpdateAnswered():
            return f"an update failed ({fact.error.reason}): {fact.error.message}" if fact.error else "update answered"
        case facts.LogsFilled():
            return "the run's logs are at their limit, so some later lines are not kept"
        case facts.CompensationBegan():
            return "compensating"
        case facts.RunFinished():
            return f"run {fact.phase.lower()}" + (f" ({fact.reason}): {fact.message}" if fact.reason else "")
    return None


def _about_step(fact: facts.StepFact) -> str | None:  # noqa: C901 - a table, with a row for each fact
    match fact:
        case facts.FanOpened():
            return f"fans out over {len(fact.items):,} items"
        case facts.NodeAdded():
            return f"added by {fact.node.producer}"
        case facts.StepSucceeded(cached=True):
            return "takes its result from the cache"
        case facts.AttemptProgressed(child=str(child)):
            return f"started run {child}"
        case facts.AttemptStarted(wake_at=int(wake_at), awaits=None):
            return f"sleeping for {format_duration(wake_at - fact.at)}"
        case facts.AttemptStarted(is_gate=True):
            return "waits for approval" + (f": {fact.message}" if fact.message else "")
        case facts.AttemptStarted(awaits=str(name)) | facts.SignalAwaited(name=name):
            return f"waits for the signal {name!r}"
        case facts.Approved() | facts.Rejected():
            return describe(fact.type.lower(), fact)
        case facts.AttemptDeferred():
            return f"deferred for {format_duration(fact.wake_at - fact.at)}" + (
                f": {fact.message}" if fact.message else ""
            )
        case facts.DeadlineChanged():
            return f"is {fact.state}"
        case facts.StepReused():
            return "keeps its result from the replayed run"
        case facts.AttemptStarted():
            return "started" if fact.attempt == 1 else f"started attempt {fact.attempt}"
        case facts.AttemptProgressed(reason=str()):
            return f"is stuck ({fact.reason}): {fact.message}"
        case facts.AttemptReentered():
            return f"runs again after {'a crash' if fact.after_crash else 'a restart'} of the operator"
        case facts.RetryScheduled():
            delay = format_duration(fact.wake_at - fact.at)
            return f"will be retried in {delay} ({fact.error.reason}): {fact.error.message}"
        case facts.StepSucceeded():
            return "succeeded" if fact.event == OK else f"succeeded with event {fact.event}"
        case facts.StepFailed():
            return f"failed ({fact.error.reason}): {fact.error.message}"
        case facts.StepSkipped():
            return f"skipped ({fact.reason})"
        case facts.StepCancelled():
            return f"cancelled: {fact.message}"
        case facts.FailureTolerated():
            return "carries on, as continueOnError says"
        case facts.RouteChosen():
            return f"routes to {', '.join(fact.to)}"
    return None
