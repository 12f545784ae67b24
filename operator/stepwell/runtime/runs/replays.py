"""What a replay needs from outside before it starts: its source, that run's relatives, its turn and its workspace."""

from dataclasses import replace

from stepwell.api.names import RUN, Ref, status_of
from stepwell.api.run import RunSpec
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.effects import AttemptKind
from stepwell.engine.rules.replay import UnsafeReplayError, check_source
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.facts import Replayed
from stepwell.runtime.services import Services
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.storage.relatives import StoredRelatives
from stepwell.runtime.storage.replay_turns import Turn


async def source_of(services: Services, namespace: str, spec: RunSpec) -> Source | None:
    if spec.replay is None:
        return None
    if (source := await StoredRelatives(services.store, namespace, services.mirror).find(spec.replay.run)) is None:
        where = "the cluster or the mirror" if services.mirror else "the cluster, and there is no mirror"
        raise UnsafeReplayError(f"run {spec.replay.run!r} is not in {where}; check spec.replay.run")
    check_source(source, spec.workflow)
    if spec.replay.from_ == "Start" or not spec.has_own_definition:
        return source
    try:
        plan = (await services.definitions.of_earlier_run(source)).plan
    except UnreadableError:
        plan = None
    if plan is None:
        raise UnsafeReplayError(
            f"the definition of run {source.run.name!r} cannot be read, so what has changed is not known; "
            "use `from: Start`"
        )
    return replace(source, plan=plan)


async def read_turn(services: Services, run: Ref, source: Source, plan: Plan) -> Turn | None:
    """Read it before the source's relatives. None if no step of the replay's own can be irreversible."""
    if plan.spec.program or any(step.irreversible for step in plan.spec.steps):
        return await Turn.read(services.store, run, source.origin.uid)
    return None


async def starting_rival(turn: Turn) -> Ref | None:
    """A replay that has the turn, and has yet to store its start. Until then it is not among the relatives."""
    holder = await turn.store.get_same(RUN, turn.holder) if turn.holder and turn.holder != turn.run else None
    return turn.holder if holder and not is_finished(holder) and "startedAt" not in status_of(holder) else None


async def with_relatives(services: Services, source: Source, plan: Plan) -> Source:
    # Other replays need not wait for Postgres.
    lists_mirror = any(step.irreversible or step.compensate for step in plan.spec.steps)
    relatives = StoredRelatives(services.store, source.run.namespace, services.mirror, lists_mirror=lists_mirror)
    return await relatives.gather(source)


async def take_over(services: Services, run: Ref, replayed: Replayed, turn: Turn | None) -> None:
    """The last thing before a replay's start is stored. It can be repeated."""
    if turn:
        await turn.take()
    if workspace := replayed.workspace:
        maker, source = Ref(run.namespace, workspace.run, workspace.uid), Ref(run.namespace, replayed.run, replayed.uid)
        refusal = await services.executors[AttemptKind.JOB].take_workspace(maker, source, run)
        if refusal and workspace.is_needed:
            raise UnsafeReplayError(refusal)
