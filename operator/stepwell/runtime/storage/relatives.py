"""Finds a run's children and replays, to learn which irreversible steps they have begun or may still begin."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from stepwell.actions.base import STARTS_NO_CHILDREN
from stepwell.api.names import PARENT_LABEL, REPLAY_LABEL, RUN, WORKFLOW, Ref
from stepwell.api.values import Object
from stepwell.engine.rules.replay_history import Source
from stepwell.runtime.storage.definitions import read_definition
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.mirror_feed import Mirror
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import Store


def _steps_in(definition: Object) -> Iterator[Object]:
    for step in (*definition.get("steps", ()), *definition.get("finally", ())):
        yield step
        if undo := step.get("compensate"):
            yield undo


def _may_start_children(definition: Object) -> bool:
    actions = {step["action"] for step in _steps_in(definition) if step.get("action")}
    return bool(definition.get("program")) or not actions <= STARTS_NO_CHILDREN


class Relatives(Protocol):
    """The runs of one namespace. The operator and the client each read them in their own way."""

    async def find(self, name: str) -> Source | None:
        """With its definition. For a run that has not started, that is its Workflow's."""

    async def workflow(self, name: str) -> Object | None:
        """Its spec."""

    async def replays_of(self, run: Ref) -> list[str]: ...

    async def children_of(self, run: Ref) -> list[tuple[str, str]]:
        """Each child's name, after that of the step that started it."""

    async def gather(self, source: Source) -> Source:
        """`source`, with all the runs that descend from the first run of its chain, and what their children did."""
        later = await self._replays_from(source.run, set())
        family, others, member = [source, *later], [], source
        while replayed := member.state.started.replay:
            earlier = Ref(source.run.namespace, replayed.run, replayed.uid)
            others += await self._replays_from(earlier, {member.run})
            if (found := await self.find(earlier.name)) is None or found.run != earlier:
                break
            family.append(member := found)
        risky = [step for each in (*family, *others) for step in await self.irreversible_steps(each)]
        return replace(source, later=tuple(later), others=tuple(others), through_children=tuple(risky))

    async def irreversible_steps(self, run: Source) -> list[str]:
        """The steps that are irreversible because of a child."""
        return [step for step, child in await self._children(run) if await self.is_irreversible(child)]

    async def is_irreversible(self, name: str) -> bool:
        """Whether that run, or one that descends from it, has begun an irreversible step or is on its way to one."""
        family = [name]
        for member in family:  # The list grows meanwhile.
            if run := await self.find(member):
                is_under_way = run.state.end is None and run.state.halt is None
                if run.state.has_begun_irreversible or (is_under_way and await self.has_irreversible(run.definition)):
                    return True
                family += (child for _, child in await self._children(run) if child not in family)
        return False

    async def has_irreversible(self, definition: Object | None) -> bool:
        """Whether it marks a step so, or a Workflow that it calls does."""
        definitions, seen = [definition], set()
        for each in definitions:  # The list grows meanwhile.
            for step in _steps_in(each or {}):
                if step.get("irreversible"):
                    return True
                if (called := step.get("workflow")) and called["name"] not in seen:
                    seen.add(called["name"])
                    definitions.append(await self.workflow(called["name"]))
        return False

    async def _replays_from(self, run: Ref, known: set[Ref]) -> list[Source]:
        found, unvisited = [], [run]
        for earlier in unvisited:  # The list grows meanwhile.
            for name in await self.replays_of(earlier):
                later = await self.find(name)
                replayed = later and later.state.start and later.state.start.replay
                if later and replayed and replayed.uid == earlier.uid and later.run not in known:
                    found.append(later)
                    unvisited.append(later.run)
        return found

    async def _children(self, run: Source) -> list[tuple[str, str]]:
        children = [(name, step.last_child) for name, step in run.state.steps.items() if step.last_child]
        # A run's state does not name the children that its actions started.
        if run.state.start and (run.definition is None or _may_start_children(run.definition)):
            children += await self.children_of(run.run)
        return list(dict.fromkeys(children))


class StoredRelatives(Relatives):
    """Reads the cluster, and the mirror for the runs that have left it."""

    def __init__(
        self, store: Store, namespace: str, mirror: Mirror | None = None, *, lists_mirror: bool = True
    ) -> None:
        self._store, self._namespace, self._mirror = store, namespace, mirror
        self._listed_mirror = mirror if lists_mirror else None
        self._definitions: dict[str, Object] = {}

    async def find(self, name: str) -> Source | None:
        if (run := await self._store.get(RUN, self._namespace, name)) is None:
            return await self._mirror.find(self._namespace, name) if self._mirror else None
        state = (await Ledger.load(self._store, run)).state
        definition = await (
            self._pinned(state.start.fingerprint) if state.start else self.workflow(run["spec"]["workflow"])
        )
        return Source(Ref.of(run), state, definition)

    async def workflow(self, name: str) -> Object | None:
        found = await self._store.get(WORKFLOW, self._namespace, name)
        return found["spec"] if found else None

    async def replays_of(self, run: Ref) -> list[str]:
        listed = self._store.scan(RUN, label=f"{REPLAY_LABEL}={run.name}", metadata_only=True)
        names = {ref.name async for each in listed if (ref := Ref.of(each)).namespace == run.namespace}
        mirror = self._listed_mirror
        return sorted(names.union(await mirror.replays_of(run.namespace, run.name) if mirror else ()))

    async def children_of(self, run: Ref) -> list[tuple[str, str]]:
        listed = [each async for each in self._store.scan(RUN, label=f"{PARENT_LABEL}={run.name}")]
        return children_among(listed, run) + (await self._mirror.children_of(run.uid) if self._mirror else [])

    async def _pinned(self, fingerprint: str) -> Object | None:
        if fingerprint not in self._definitions:
            with contextlib.suppress(UnreadableError):
                self._definitions[fingerprint] = await read_definition(self._store, self._namespace, fingerprint)
        return self._definitions.get(fingerprint)


def children_among(runs: list[Object], parent: Ref) -> list[tuple[str, str]]:
    links = ((run["spec"].get("parent") or {}, run["metadata"]["name"]) for run in runs)
    return [(link["step"], name) for link, name in links if link.get("uid") == parent.uid]
