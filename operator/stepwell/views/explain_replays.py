"""Which replays of a finished run the engine would take, and what blocks the others."""

from collections.abc import Iterator

from stepwell.api.run import Replay, RunPhase
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.replay import Source, UnsafeReplayError, inherit
from stepwell.views.findings import ExplainContext, Finding, command, quoted
from stepwell.views.record import RunRecord

_EFFECTS = {
    "Compensation": "retry the compensations that failed",
    "Failure": "run it again, keeping the results that still stand",
    "Start": "run it all again",
}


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
