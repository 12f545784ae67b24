"""Runs the operator's runtime on an in-memory store, for `stepwell run` and `stepwell.testing`."""

import asyncio
import itertools
import uuid
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager

from stepwell.actions.program import Program
from stepwell.api import limits
from stepwell.api.actors import SENT_BY, stamps
from stepwell.api.names import REQUEUE_ANNOTATION, RUN, SIGNAL, WORKFLOW, Kind, Ref
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Object
from stepwell.engine.expressions import cel
from stepwell.engine.expressions.expression import Scope
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.effects import Attempt, AttemptKind
from stepwell.engine.rules.variables import run_variables
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.run import RunState
from stepwell.local.errors import SetupError
from stepwell.local.selection import Selection
from stepwell.runtime.manager import Manager
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.ports import Clock, DecisionRunner, Executor, Observer
from stepwell.runtime.services import Services
from stepwell.runtime.storage.definitions import Definitions


class _RetainingStore(MemoryStore):
    """Keeps finished runs, whatever their retention, so that they can be read and replayed."""

    def __init__(self, clock: Clock, new_uid: Callable[[], uuid.UUID], on_run: Callable[[Object], None]) -> None:
        super().__init__(clock, new_uid)
        self._on_run = on_run

    async def create(self, kind: Kind, resource: Object) -> Object:
        created = await super().create(kind, resource)
        if kind == RUN:
            self._on_run(created)
        return created

    async def delete(self, kind: Kind, namespace: str, name: str, uid: str | None = None) -> None:
        if kind != RUN:
            await super().delete(kind, namespace, name, uid)


class Session:
    def __init__(
        self,
        selection: Selection,
        clock: Clock,
        observers: Sequence[Observer] = (),
        new_uid: Callable[[], uuid.UUID] = uuid.uuid4,
    ) -> None:
        self.selection, self.store = selection, _RetainingStore(clock, new_uid, self._note_run)
        self.states: dict[str, RunState] = {}
        self.histories: dict[str, list[AnyFact]] = {}
        self.created_at: dict[str, int] = {}
        self.children: dict[str, list[str]] = {}
        self.unfinished: dict[str, None] = {}
        """The names of the runs that have not ended, oldest first."""
        self.changed = asyncio.Event()
        self._clock, self._observers = clock, observers
        self._numbers = itertools.count(1)
        self._error: Exception | None = None
        self.store.watchers.append(self._note_signal)

    @asynccontextmanager
    async def serving(
        self,
        catalog: Catalog,
        programs: Mapping[str, Program],
        executors: Mapping[AttemptKind, Executor],
        decision_runner: DecisionRunner,
        fake: Callable[[Attempt], Executor | None] | None = None,
    ) -> AsyncIterator[None]:
        """Run one operator. Leaving the block acts like a crash, and the next operator resumes from the store."""
        for (kind, name), resource in self.selection.resources.items():
            if self.store.peek(kind, self.selection.namespace, name) is None:
                await self._create(kind, name, resource)
        services = Services(
            store=self.store,
            definitions=Definitions(self.store, catalog, decision_runner, self._clock),
            programs=programs,
            executors=executors,
            fake=fake,
            decision_runner=decision_runner,
            clock=self._clock,
            observers=[*self._observers, self],
        )
        manager = Manager(services)
        # Runs read their Workflow from the store. The manager must not see it, or its triggers would fire.
        watcher = self.store.connect(manager, hidden=[WORKFLOW])
        try:
            yield
        finally:
            self.store.watchers.remove(watcher)
            await manager.abandon()

    def resource(self, kind: Kind, name: str) -> Object:
        found = self.store.peek(kind, self.selection.namespace, name)
        assert found is not None
        return found

    def workflow_of(self, run: str) -> str:
        return str(self.resource(RUN, run)["spec"]["workflow"])

    def plan_of(self, run: str) -> Plan:
        return self.selection.plans[self.workflow_of(run)]

    def key_of(self, run: str) -> str | None:
        """The concurrency key of a run that has started."""
        plan = self.plan_of(run)
        if plan.spec.concurrency is None:
            return None
        variables = run_variables(Ref.of(self.resource(RUN, run)), plan, self.states[run])
        return str(render(plan.concurrency_key, Scope(variables, cel.evaluate), limits.RUN_INPUT_BYTES))

    def raise_if_failed(self) -> None:
        """An error that the operator would retry is final here, since an in-memory store has no transient failures."""
        if self._error:
            raise self._error

    async def submit(self, name: str, spec: Object, by: str, labels: Mapping[str, str] | None = None) -> None:
        run = {"metadata": {"labels": dict(labels or {})}, "spec": {"workflow": self.selection.name} | spec}
        await self._create(RUN, name, _with_actors(None, run, by))

    async def update_spec(self, name: str, changes: Object, by: str, note: str | None) -> None:
        run = self.resource(RUN, name)
        spec = {key: value for key, value in (run["spec"] | changes | {"note": note}).items() if value is not None}
        await self.store.replace(RUN, _with_actors(run, run | {"spec": spec}, by))

    async def requeue(self, name: str) -> None:
        run = _annotated(self.resource(RUN, name), {REQUEUE_ANNOTATION: str(next(self._numbers))})
        await self.store.replace(RUN, run)

    async def send(self, signal: SignalSpec, by: str) -> Ref:
        resource = _annotated({"spec": signal.model_dump(exclude_defaults=True)}, {SENT_BY: f"1:{by}"})
        return Ref.of(await self._create(SIGNAL, f"signal-{next(self._numbers)}", resource))

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[AnyFact], state: RunState) -> None:
        self.states[run.name] = state
        self.histories[run.name] += new_facts
        if state.end:
            self.unfinished.pop(run.name, None)
        self.changed.set()

    def troubled(self, run: Ref, error: Exception) -> None:
        self._error = self._error or error
        self.changed.set()

    def _note_signal(self, kind: Kind, *_: object) -> None:
        """A rejected update changes only the signal's status, so that must wake waiters too."""
        if kind == SIGNAL:
            self.changed.set()

    def _note_run(self, run: Object) -> None:
        name, spec = run["metadata"]["name"], run["spec"]
        self.states[name], self.histories[name], self.children[name] = RunState(), [], []
        self.unfinished[name], self.created_at[name] = None, self._clock()
        if parent := spec.get("parent"):
            self.children.setdefault(parent["run"], []).append(name)
            starter = f"step {parent['step']!r} of run {parent['run']!r}"
            try:
                self.selection.check_child(starter, spec["workflow"], spec.get("version"))
            except SetupError as error:
                self.troubled(Ref.of(run), error)

    async def _create(self, kind: Kind, name: str, resource: Object) -> Object:
        metadata = resource.get("metadata", {}) | {"namespace": self.selection.namespace, "name": name}
        return await self.store.create(kind, resource | {"metadata": metadata})


def _with_actors(old: Object | None, new: Object, user: str) -> Object:
    """Add the annotations in which the admission webhook records who made a change."""
    return _annotated(new, {key.value: stamp for key, stamp in stamps(old, new, user).items() if stamp})


def _annotated(resource: Object, annotations: dict[str, str]) -> Object:
    metadata = resource.get("metadata", {})
    return resource | {"metadata": metadata | {"annotations": metadata.get("annotations", {}) | annotations}}
