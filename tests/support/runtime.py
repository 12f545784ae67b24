"""The real runtime on an in-memory store and virtual time, with an operator that tests can crash and restart."""

import asyncio
import contextlib
from collections import Counter

from stepwell.actions.base import Action, ActionError, Defer, Event, WaitForSignal
from stepwell.actions.builtin import SIGNATURES
from stepwell.actions.registry import catalog_of
from stepwell.api.durations import parse_time
from stepwell.api.names import BLOB, LEASE, RUN, SIGNAL, WORKFLOW
from stepwell.api.run import FINAL_PHASES
from stepwell.engine.expressions import cel
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.rules.effects import AttemptKind
from stepwell.engine.state.reports import Progress, Success
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.executors.job import BaseJobExecutor
from stepwell.runtime.manager import Manager
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.services import Services
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.store import StoreError

EPOCH = parse_time("2030-01-01T00:00:00Z")
NAMESPACE = "shop"
LATENCY = 0.005


def clock():
    return EPOCH + round(asyncio.get_running_loop().time() * 1000)


def work(name, **given):
    """A step of the `work` action. It takes `seconds`, `fail` (that many times), `event` and `give`.

    Also `defer` (a list of delays), `awaits` (a signal's name) and `unwind` (the seconds that it takes to stop).
    """
    own = "after retry timeout next events compensate irreversible concurrency cache forEach parallelism"
    fields = {key: given.pop(key) for key in own.split() if key in given}
    return {"name": name, "action": "work", "with": given, **fields}


def chain(length, **given):
    return [work(f"s{n}", after=[f"s{n - 1}"] if n else [], **given) for n in range(length)]


class InlineRunner:
    evaluate = staticmethod(cel.evaluate)

    async def run(self, namespace, definition, work, **_):
        return work()


class FlakyStore(MemoryStore):
    """Writes take time. `before` and `after` hold errors to raise around the next writes of a status."""

    def __init__(self):
        super().__init__(clock)
        self.before, self.after = [], []
        self.calls = Counter()
        self.largest_status = 0
        self.refuses_blobs = False
        self.failing_kind = RUN
        self.seconds_to_list = 0
        self.refuses_leases = False

    async def create(self, kind, resource):
        if kind == BLOB and self.refuses_blobs:
            self.calls["refused", kind] += 1
            raise StoreError("exceeded quota")
        async with self._lease_call(kind):
            return await super().create(kind, resource)

    async def replace(self, kind, resource):
        async with self._lease_call(kind):
            return await super().replace(kind, resource)

    async def delete(self, kind, namespace, name, uid=None):
        async with self._lease_call(kind):
            await super().delete(kind, namespace, name, uid)

    @contextlib.asynccontextmanager
    async def _lease_call(self, kind):
        if kind != LEASE:
            yield
            return
        self.calls["write", kind] += 1
        await asyncio.sleep(LATENCY)
        if self.refuses_leases:
            raise StoreError("exceeded quota")
        yield
        await asyncio.sleep(LATENCY)
        if kind == self.failing_kind and self.after:
            raise self.after.pop(0)

    async def get(self, kind, namespace, name):
        self.calls["get", kind] += 1
        return await super().get(kind, namespace, name)

    async def scan(self, kind, **filters):
        self.calls["list", kind] += 1
        found = [resource async for resource in super().scan(kind, **filters)]
        if self.seconds_to_list:
            await asyncio.sleep(self.seconds_to_list)
        for resource in found:
            yield resource

    async def add_labels(self, kind, resource, labels):
        self.calls["write", kind] += 1
        return await super().add_labels(kind, resource, labels)

    async def write_status(self, kind, resource, status):
        self.calls["write", kind] += 1
        await asyncio.sleep(LATENCY)
        if kind == self.failing_kind and self.before:
            raise self.before.pop(0)
        written = await super().write_status(kind, resource, status)
        self.largest_status = max(self.largest_status, len(str(status)))
        await asyncio.sleep(LATENCY)
        if kind == self.failing_kind and self.after:
            raise self.after.pop(0)
        return written


class FakeJobs(BaseJobExecutor):
    """Jobs outlive the operator. Each runs for `with.seconds`, and its Pod takes `seconds_to_stop` if it is stopped."""

    def __init__(self):
        self.ends, self.released = {}, []
        self.seconds_to_stop = 0
        self.began, self.stops_at, self._runs = {}, {}, {}

    async def run(self, attempt, show):
        end = self.ends.setdefault((attempt.run.name, *attempt.key), clock() + attempt.input.get("seconds", 0) * 1000)
        self.began.setdefault(key := (attempt.run.name, *attempt.key), clock())
        self._runs[key] = attempt.run
        show(Progress(job="job"))
        await asyncio.sleep((end - clock()) / 1000)
        return Success("from the job")

    async def release(self, attempt):
        key = attempt.run.name, *attempt.key
        if self.seconds_to_stop and key in self.ends:
            await asyncio.sleep((self.stop(key) - clock()) / 1000)
        self.released.append(key)

    def stop(self, key):
        return self.stops_at.setdefault(key, clock() + self.seconds_to_stop * 1000)

    async def running_work(self, namespace, name):
        running = (key for key in self.ends if key[0] == name and clock() < self.stops_at.get(key, self.ends[key]))
        return {job_name(self._runs[key], *key[1:]): self._runs[key].uid for key in running}


class World:
    def __init__(self):
        self.store, self.jobs = FlakyStore(), FakeJobs()
        self.calls, self.cancelled, self.facts, self.troubles = [], [], [], []
        self.actions = {"set": Action(SIGNATURES["set"]), "work": Action(Signature(), self._work)}
        self.programs = {}
        self.manager = self._watcher = None

    def start(self, **settings):
        self._build(**settings)
        self._watcher = self.store.connect(self.manager)

    async def boot(self, **settings):
        """Start as the operator does: signals are loaded, and then each kind is listed by name."""
        self._build(**settings)
        await self.manager.signals.load()
        await self.reconnect()

    async def reconnect(self):
        self._watcher = self.manager.observe
        self.store.watchers.append(self._watcher)
        for kind in (WORKFLOW, RUN, SIGNAL):
            found = [resource async for resource in MemoryStore.scan(self.store, kind)]
            for resource in sorted(found, key=lambda resource: resource["metadata"]["name"]):
                self.manager.observe(kind, resource, False, listed=True)
                await asyncio.sleep(0)

    def _build(self, external=None, **settings):
        catalog = catalog_of(self.actions, self.programs)
        services = Services(
            store=self.store,
            definitions=Definitions(self.store, catalog, InlineRunner(), clock),
            executors={
                AttemptKind.ACTION: ActionExecutor(self.actions, self.store, clock),
                AttemptKind.JOB: self.jobs,
                AttemptKind.EXTERNAL: external,
            },
            programs=self.programs,
            decision_runner=InlineRunner(),
            clock=clock,
            observers=[self],
            **settings,
        )
        self.manager = Manager(services)

    def disconnect(self):
        if self._watcher in self.store.watchers:
            self.store.watchers.remove(self._watcher)

    async def crash(self):
        self.disconnect()
        await self.manager.abandon()

    async def stop(self, grace_seconds, on_handed_over=lambda: None):
        async def resign():
            on_handed_over()

        watcher = self._watcher
        await self.manager.stop(grace_seconds, resign)
        self.store.watchers.remove(watcher)

    async def restart(self, **settings):
        await self.crash()
        self.start(**settings)

    def stored(self, run, workflow, new_facts, state):
        self.facts += new_facts

    def troubled(self, run, error):
        self.troubles.append(error)

    async def apply(self, steps, name="main", labels=None, **spec):
        spec = spec if steps is None else {"steps": steps, **spec}
        if existing := await self.get(WORKFLOW, name):
            return await self.store.replace(WORKFLOW, existing | {"spec": spec})
        metadata = {"namespace": NAMESPACE, "name": name, "labels": labels or {}}
        return await self.store.create(WORKFLOW, {"metadata": metadata, "spec": spec})

    async def submit(self, name="run", **spec):
        metadata = {"namespace": NAMESPACE, "name": name}
        return await self.store.create(RUN, {"metadata": metadata, "spec": {"workflow": "main", **spec}})

    async def send(self, title, name, payload=None, **spec):
        """`title` names the WorkflowSignal."""
        spec = {"run": "run", "name": name, "payload": payload, **spec}
        return await self.store.create(SIGNAL, {"metadata": {"namespace": NAMESPACE, "name": title}, "spec": spec})

    async def verdict(self, title):
        status = await self.status(title, SIGNAL)
        return status.get("reason", status.get("phase", "Pending"))

    async def edit(self, name="run", **changes):
        run = await self.get(RUN, name)
        await self.store.replace(RUN, run | {"spec": run["spec"] | changes})

    async def run(self, steps, **spec):
        await self.apply(steps, **spec)
        await self.submit()
        return await self.finished()

    async def get(self, kind, name):
        return await MemoryStore.get(self.store, kind, NAMESPACE, name)

    async def status(self, name="run", kind=RUN):
        return (await self.get(kind, name)).get("status", {})

    async def state(self, name="run"):
        return (await Ledger.load(self.store, await self.get(RUN, name))).state

    async def blobs(self, label):
        return [blob["metadata"]["name"] async for blob in self.store.scan(BLOB, label=f"stepwell.dev/blob={label}")]

    async def leases(self):
        return [lease async for lease in MemoryStore.scan(self.store, LEASE)]

    async def phases(self, *names):
        return [(await self.status(name)).get("phase") for name in names]

    async def finished(self, name="run", within=400 * 86400):
        changed = asyncio.Event()
        self.store.watchers.append(lambda *_: changed.set())
        async with asyncio.timeout(within):
            while (await self.status(name)).get("phase") not in FINAL_PHASES:
                await changed.wait()
                changed.clear()
        await asyncio.sleep(2 * LATENCY)
        return await self.status(name)

    @property
    def steps_called(self):
        return [call.step for call in self.calls]

    async def _work(self, context, given):
        self.calls.append(context)
        try:
            await asyncio.sleep(given.get("seconds", 0))
        except asyncio.CancelledError:
            if "unwind" in given:
                await asyncio.sleep(given["unwind"])
            self.cancelled.append(context.step)
            raise
        if context.attempt <= given.get("fail", 0):
            raise ActionError("Flaky", "not this time", retryable=True)
        if context.deferrals < len(given.get("defer", ())):
            return Defer(given["defer"][context.deferrals])
        if "awaits" in given:
            return WaitForSignal(given["awaits"])
        return Event(given["event"], given.get("give")) if "event" in given else given.get("give")
