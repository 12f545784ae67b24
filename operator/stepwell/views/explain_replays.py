"""Which replays of a finished run the engine would take, what blocks the others, and why a step ran again."""

from collections.abc import Iterator

from stepwell.api.run import Replay, RunPhase
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.replay import UnsafeReplayError, inherit
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.step import REPLAYED
from stepwell.views.findings import ExplainContext, Finding, command, listed, quoted
from stepwell.views.record import RunRecord

_EFFECTS = {
    "Compensation": "retry the compensations that failed",
    "Failure": "run it again, keeping the results that still stand",
    "Start": "run it all again",
}
_CAUSES = {
    "Chosen": "the replay is from there",
    "Changed": "its definition or its input has changed",
    "Follows": "it follows a step that ran again",
    "NewInput": "the run's input has changed since the approval",
    None: "a step before it ran again, or its input has changed",
}


def repeated_steps(record: RunRecord) -> Iterator[Finding]:
    """The steps of a replay that had succeeded before."""
    state = record.state
    causes = {
        parse_step(name).declared: earlier.outdated
        for name, step in state.steps.items()
        if step.input is not None
        and step.reason != REPLAYED
        and (earlier := state.inherited(name))
        and earlier.succeeded
    }
    for cause in dict.fromkeys(causes.values()):
        names = listed([name for name in causes if causes[name] == cause], str)
        yield Finding("RanAgain", f"the earlier result of {names} was not kept: {_CAUSES[cause]}")


def replays(record: RunRecord, context: ExplainContext) -> Iterator[Finding]:
    state, plan = record.state, record.plan
    if state.end is None:
        return
    if state.start is None or plan is None:
        yield Finding(
            "ReplayBlocked", "it never started, so it cannot be replayed; deal with the cause, and start anew"
        )
        return
    source = context.source or Source(record.ref, state)
    modes = ["Compensation"] if state.end.reason == "CompensationFailed" else []
    modes += ["Failure"] if state.end.phase is not RunPhase.SUCCEEDED and not plan.spec.program else []
    for mode in (*modes, "Start"):
        words = ("replay", record.ref.name, "--from", mode)
        if (refusal := _refusal(source, plan, mode, allow=False)) is None:
            yield Finding("Replayable", f"it can be replayed from {mode}", None, [command(_EFFECTS[mode], *words)])
            continue
        forced = command(
            f"{_EFFECTS[mode]}, though an irreversible step may be repeated", *words, "--allow-irreversible"
        )
        commands = [] if _refusal(source, plan, mode, allow=True) else [forced]
        yield Finding("ReplayBlocked", f"a replay from {mode} is refused: {quoted(refusal)}", None, commands)
    if modes and context.has_edited_workflow:
        fixed = command("replay it with the edit", "replay", record.ref.name, "--from", modes[0], "--current")
        yield Finding(
            "WorkflowEdited", "the Workflow has been edited since, and a plain replay ignores that", None, [fixed]
        )
    for later in source.later[-1:]:
        look = command("see how that replay went", "explain", later.run.name)
        yield Finding("Replayed", f"run {later.run.name} has replayed it, and is {later.state.phase}", None, [look])
    if context.has_unread_relatives:
        text = "not all its children and replays were read; the operator reads them all, and may yet refuse a replay"
        yield Finding("ReplayUnchecked", text)


def _refusal(source: Source, plan: Plan, mode: str, *, allow: bool) -> str | None:
    try:
        inherit(source, Replay.model_validate({"run": source.run.name, "from": mode, "allowIrreversible": allow}), plan)
    except UnsafeReplayError as error:
        return str(error)
    return None
