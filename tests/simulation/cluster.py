"""The API server's contents, and one operator's unreliable view of them: its calls and its watches."""

import asyncio
import uuid
from collections import deque

from stepwell.api.names import BLOB, RUN, SIGNAL
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.storage.child_runs import is_finished, parent_of
from stepwell.runtime.store import Store, StoreError
from tests.simulation.context import run_sync


class Cluster(MemoryStore):
    def __init__(self, context):
        super().__init__(context.clock, lambda: uuid.UUID(int=context.rng.getrandbits(128)))
        self.writer = self.verb = None
        """The leader whose call is being served, and that call. None for a user."""
        self.listeners = []
        """Unlike `watchers`, they are told within the write."""

    def all(self, kind, **filters):
        async def collect():
            return [resource async for resource in self.scan(kind, **filters)]

        return run_sync(collect())

    async def collect_garbage(self):
        """As Kubernetes does, a while after something was given an owner that had already gone."""
        alive = {resource["metadata"]["uid"] for resource in self._objects.values()}
        for key, resource in list(self._objects.items()):
            owners = resource["metadata"].get("ownerReferences")
            if owners and not any(owner["uid"] in alive for owner in owners):
                await self.delete(*key)

    def _announce(self, kind, resource, deleted):
        for listener in self.listeners:
            listener(kind, resource, deleted)


class Connection(Store):
    """The Store of one leader."""

    def __init__(self, leader, cluster, checker):
        self._leader, self._cluster, self._checker = leader, cluster, checker

    async def get(self, kind, namespace, name):
        return await self._leader.call(f"get {kind.name} {name}", lambda: self._cluster.peek(kind, namespace, name))

    async def scan(self, kind, **filters):
        found = await self._leader.call(f"list {kind.plural}", lambda: self._cluster.all(kind, **filters))
        for resource in sorted(found, key=lambda resource: resource["metadata"]["name"]):
            yield resource

    async def create(self, kind, resource):
        try:
            return await self._write("create", kind, resource)
        except StoreError as error:
            self._checker.blobs_were_refused |= kind == BLOB and type(error) is StoreError
            raise

    async def replace(self, kind, resource):
        return await self._write("replace", kind, resource)

    async def write_status(self, kind, resource, status):
        return await self._write("write_status", kind, resource, status)

    async def add_labels(self, kind, resource, labels):
        return await self._write("add_labels", kind, resource, labels)

    async def add_owner(self, kind, resource, owner):
        return await self._write("add_owner", kind, resource, owner)

    async def delete(self, kind, namespace, name, uid=None):
        def delete():
            self._checker.before_deletion(kind, self._cluster.peek(kind, namespace, name), uid)
            self._serve("delete", kind, namespace, name, uid)

        await self._leader.call(f"delete {kind.name} {name}", delete, is_write=True)

    async def _write(self, verb, kind, resource, *rest):
        what = f"{verb} {kind.name} {resource['metadata']['name']}"
        return await self._leader.call(what, lambda: self._serve(verb, kind, resource, *rest), is_write=True)

    def _serve(self, verb, *arguments):
        self._cluster.writer, self._cluster.verb = self._leader, verb
        try:
            return run_sync(getattr(self._cluster, verb)(*arguments))
        finally:
            self._cluster.writer = self._cluster.verb = None


class Watch:
    """One kind's events. They lag and repeat. A broken watch drops them and lists again, and so misses deletions."""

    def __init__(self, context, leader, cluster, kind):
        self._context, self._leader, self._cluster, self._kind = context, leader, cluster, kind
        self._events, self._arrived = deque(), asyncio.Event()
        self._earlier = {}

    def take(self, kind, resource, deleted):
        is_own_write = self._cluster.writer is self._leader and self._cluster.verb == "write_status" and kind == RUN
        if (
            is_own_write
            and self._leader.faults.drops_own_writes
            and not (is_finished(resource) and parent_of(resource))
        ):
            return
        if kind == self._kind:
            self._events.append((self._leader.lag(), resource, deleted))
            self._arrived.set()

    async def run(self):
        while True:
            await self._list()
            await self._follow()
            self._context.note(f"{self._leader} loses its watch of {self._kind.plural}")
            await asyncio.sleep(self._context.rng.choice([0.01, 1, 10]))
            self._leader.had_gap.set()

    async def _list(self):
        await self._leader.network_delay()
        self._events.clear()
        found = sorted(self._cluster.all(self._kind), key=lambda resource: resource["metadata"]["name"])
        await self._leader.network_delay()
        for resource in found:
            self._show(resource, False, listed=True)
            await asyncio.sleep(0)

    async def _follow(self):
        context, faults = self._context, self._leader.faults
        while True:
            while not self._events:
                self._arrived.clear()
                await self._arrived.wait()
            due, resource, deleted = self._events.popleft()
            await self._leader.wait_until(due)
            if context.happens(faults.broken_watches):
                return
            self._show(resource, deleted)
            earlier = self._earlier.setdefault(resource["metadata"]["uid"], [])
            earlier.append(resource)
            if context.happens(faults.repeated_events):
                # Kubernetes never shows an object's versions out of order. Runs cope with that too; signals need not.
                goes_back = self._kind != SIGNAL and not deleted
                self._show(context.rng.choice(earlier) if goes_back else resource, deleted)

    def _show(self, resource, deleted, listed=False):
        if self._leader.is_alive:
            metadata, verb = resource["metadata"], "lists" if listed else "sees the deletion of" if deleted else "sees"
            version = f"@{metadata['resourceVersion']}" if self._kind in (RUN, SIGNAL) else ""
            self._context.note(f"{self._leader} {verb} {self._kind.name} {metadata['name']}{version}")
            self._leader.manager.observe(self._kind, resource, deleted, listed)
