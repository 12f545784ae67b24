"""Finds a replay's source, with its children and its other replays, in the cluster or else in the mirror."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from stepwell.api.names import REPLAY_LABEL, RUN, Ref
from stepwell.api.run import RunSpec
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.replay import Source, UnsafeReplayError, check_source
from stepwell.engine.state.run import RunState
from stepwell.runtime.services import Services
from stepwell.runtime.storage.child_runs import is_irreversible
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.mirror_feed import Mirror
from stepwell.runtime.store import Store


async def source_of(services: Services, namespace: str, spec: RunSpec) -> Source | None:
    if spec.replay is None:
        return None
    if (source := await _find(services, namespace, spec.replay.run)) is None:
        where = "the cluster or the mirror" if services.mirror else "the cluster, and there is no mirror"
        raise UnsafeReplayError(f"run {spec.replay.run!r} is not in {where}; check spec.replay.run")
    check_source(source, spec.workflow)
    return source


async def with_relatives(services: Services, source: Source, plan: Plan) -> Source:
    # Other replays need not wait for Postgres.
    mirror = services.mirror if any(step.irreversible or step.compensate for step in plan.spec.steps) else None
    find = partial(_find, services, source.run.namespace)
    return await gather_relatives(source, find, partial(_replays_of, services.store, mirror))


async def gather_relatives(
    source: Source, find: Callable[[str], Awaitable[Source | None]], replays_of: Callable[[Ref], Awaitable[list[str]]]
) -> Source:
    family = [source]
    for earlier in family:  # The list grows meanwhile.
        for name in await replays_of(earlier.run):
            found = await find(name)
            replayed = found and found.state.start and found.state.start.replay
            if found and replayed and replayed.uid == earlier.run.uid:
                family.append(found)

    async def state_of(name: str) -> RunState | None:
        found = await find(name)
        return found.state if found else None

    steps = [each for member in family for each in member.state.steps.items()]
    risky = [name for name, step in steps if step.last_child and await is_irreversible(step.last_child, state_of)]
    return replace(source, later=tuple(family[1:]), through_children=tuple(risky))


async def _replays_of(store: Store, mirror: Mirror | None, run: Ref) -> list[str]:
    listed = store.scan(RUN, label=f"{REPLAY_LABEL}={run.name}", metadata_only=True)
    names = {ref.name async for each in listed if (ref := Ref.of(each)).namespace == run.namespace}
    return sorted(names.union(await mirror.replays_of(run.namespace, run.name) if mirror else ()))


async def _find(services: Services, namespace: str, name: str) -> Source | None:
    if run := await services.store.get(RUN, namespace, name):
        return Source(Ref.of(run), (await Ledger.load(services.store, run)).state)
    return await services.mirror.find(namespace, name) if services.mirror else None
