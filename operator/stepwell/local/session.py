"""The operator's runtime around one Workflow in memory, and what people can do to its runs."""

import asyncio
import itertools
import uuid
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from stepwell.api.actors import SENT_BY, stamps
from stepwell.api.names import REQUEUE_ANNOTATION, RUN, SIGNAL, WORKFLOW, Kind, Ref
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Object
from stepwell.engine.catalog import Catalog
from stepwell.engine.facts import AnyFact
from stepwell.engine.state import RunState
from stepwell.local.selection import Selection
from stepwell.runtime.definitions import Definitions
from stepwell.runtime.memory import MemoryStore
from stepwell.runtime.ports import Calculator, Clock, Executor, Observer
from stepwell.runtime.services import Services
from stepwell.runtime.supervisor import Supervisor


class _KeepingStore(MemoryStore):
    """A finished run stays, whatever its retention, so that it can be read and replayed."""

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
        self.selection, self.store = selection, _KeepingStore(clock, new_uid)
        self.states: dict[str, RunState] = {}
        self.histories: dict[str, list[AnyFact]] = {}
        self.changed = asyncio.Event()
        self._clock, self._observers = clock, observers
        self._numbers = itertools.count(1)
        self._trouble: Exception | None = None

    @asynccontextmanager
    async def serving(
        self, catalog: Catalog, actions: Executor, jobs: Executor, calculator: Calculator
    ) -> AsyncIterator[None]:
        """The life of one operator. It ends as in a crash, and the next takes up what was stored."""
        for (kind, name), resource in self.selection.resources.items():
            if self.store.peek(kind, self.selection.namespace, name) is None:
                await self._create(kind, name, resource)
        services = Services(
            store=self.store,
            definitions=Definitions(self.store, catalog, calculator, self._clock),
            actions=actions,
            jobs=jobs,
            calculator=calculator,
            clock=self._clock,
            observers=[*self._observers, self],
        )
        supervisor = Supervisor(services)
        # Runs read their Workflow from the store. Showing it to the supervisor would only make its triggers fire.
        watcher = self.store.connect(supervisor, hidden=[WORKFLOW])
        try:
            yield
        finally:
            self.store.watchers.remove(watcher)
            await supervisor.abandon()

    def resource(self, kind: Kind, name: str) -> Object:
        found = self.store.peek(kind, self.selection.namespace, name)
        assert found is not None
        return found

    def raise_trouble(self) -> None:
        """Nothing in memory comes right by waiting, so an error that the operator would retry is final here."""
        if self._trouble:
            raise self._trouble

    async def submit(self, name: str, spec: Object, by: str) -> None:
        self.states[name], self.histories[name] = RunState(), []
        await self._create(RUN, name, _stamped(None, {"spec": spec | {"workflow": self.selection.name}}, by))

    async def steer(self, name: str, changes: Object, by: str, note: str | None) -> None:
        run = self.resource(RUN, name)
        spec = {key: value for key, value in (run["spec"] | changes | {"note": note}).items() if value is not None}
        await self.store.replace(RUN, _stamped(run, run | {"spec": spec}, by))

    async def requeue(self, name: str) -> None:
        await self.store.replace(
            RUN, _annotated(self.resource(RUN, name), {REQUEUE_ANNOTATION: str(next(self._numbers))})
        )

    async def send(self, signal: SignalSpec, by: str) -> Ref:
        resource = _annotated({"spec": signal.model_dump(exclude_defaults=True)}, {SENT_BY: f"1:{by}"})
        return Ref.of(await self._create(SIGNAL, f"signal-{next(self._numbers)}", resource))

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[AnyFact], state: RunState) -> None:
        self.states[run.name] = state
        self.histories[run.name] += new_facts
        self.changed.set()

    def troubled(self, run: Ref, error: Exception) -> None:
        self._trouble = self._trouble or error
        self.changed.set()

    async def _create(self, kind: Kind, name: str, resource: Object) -> Object:
        metadata = resource.get("metadata", {}) | {"namespace": self.selection.namespace, "name": name}
        return await self.store.create(kind, resource | {"metadata": metadata})


def _stamped(old: Object | None, new: Object, user: str) -> Object:
    """As the admission webhook would leave it."""
    return _annotated(new, {deed.value: stamp for deed, stamp in stamps(old, new, user).items() if stamp})


def _annotated(resource: Object, annotations: dict[str, str]) -> Object:
    metadata = resource.get("metadata", {})
    return resource | {"metadata": metadata | {"annotations": metadata.get("annotations", {}) | annotations}}
