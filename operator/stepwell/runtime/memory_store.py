"""A store in memory for local runs and tests. It follows Kubernetes' rules for versions, UIDs, owners and watches."""

import asyncio
import itertools
import json
import uuid
from collections.abc import AsyncIterator, Callable, Collection

from stepwell.api.durations import format_time
from stepwell.api.names import Kind, Ref, labels_of, owners_with
from stepwell.api.selectors import parse_selector
from stepwell.api.values import Object, to_json
from stepwell.runtime.manager import Manager
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import AlreadyExistsError, ConflictError, NotFoundError, Store

Watcher = Callable[[Kind, Object, bool], None]
"""Told the kind, the object, and whether it was deleted."""


def matches(resource: Object, selector: str | None) -> bool:
    return not selector or parse_selector(selector).matches(labels_of(resource))


def _owners(resource: Object | None) -> list[str]:
    return [owner["uid"] for owner in resource["metadata"].get("ownerReferences", [])] if resource else []


class MemoryStore(Store):
    def __init__(self, clock: Clock, new_uid: Callable[[], uuid.UUID] = uuid.uuid4) -> None:
        self._clock, self._new_uid = clock, new_uid
        self._objects: dict[tuple[Kind, str, str], Object] = {}
        self._owned: dict[str, dict[tuple[Kind, str, str], None]] = {}
        self._versions = itertools.count(1)
        self.watchers: list[Watcher] = []

    def connect(self, manager: Manager, hidden: Collection[Kind] = ()) -> Watcher:
        """Show the manager every object, and then each change."""

        def watcher(kind: Kind, resource: Object, deleted: bool) -> None:
            if kind not in hidden:
                manager.observe(kind, resource, deleted)

        return self.watch(watcher)

    def watch(self, watcher: Watcher) -> Watcher:
        for (kind, _, _), resource in list(self._objects.items()):
            watcher(kind, resource, False)
        self.watchers.append(watcher)
        return watcher

    def peek(self, kind: Kind, namespace: str, name: str) -> Object | None:
        return self._objects.get((kind, namespace, name))

    async def get(self, kind: Kind, namespace: str, name: str) -> Object | None:
        return self.peek(kind, namespace, name)

    async def scan(self, kind: Kind, *, label: str | None = None, metadata_only: bool = False) -> AsyncIterator[Object]:
        for (its_kind, _, _), resource in list(self._objects.items()):
            if its_kind == kind and matches(resource, label):
                yield {"metadata": resource["metadata"]} if metadata_only else resource

    async def create(self, kind: Kind, resource: Object) -> Object:
        metadata = resource["metadata"]
        if (kind, metadata["namespace"], metadata["name"]) in self._objects:
            raise AlreadyExistsError(f"{kind.name} {metadata['name']!r} already exists")
        born = {
            "uid": str(self._new_uid()),
            "generation": 1,
            "creationTimestamp": format_time(self._clock(), "seconds"),
        }
        return self._put(kind, {"apiVersion": kind.api_version, "kind": kind.name, **resource}, **born)

    async def replace(self, kind: Kind, resource: Object) -> Object:
        current = self._unchanged(kind, resource)
        generation = current["metadata"]["generation"] + (resource["spec"] != current["spec"])
        return self._put(kind, current | {key: resource[key] for key in ("metadata", "spec")}, generation=generation)

    async def write_status(self, kind: Kind, resource: Object, status: Object) -> Object:
        return self._put(kind, self._unchanged(kind, resource) | {"status": status})

    async def add_labels(self, kind: Kind, resource: Object, labels: dict[str, str]) -> Object:
        current = self._unchanged(kind, resource)
        return self._put(kind, current, labels=labels_of(current) | labels)

    async def add_owner(self, kind: Kind, resource: Object, owner: Object) -> Object:
        return self._put(kind, self._unchanged(kind, resource), ownerReferences=owners_with(resource, owner))

    async def delete(self, kind: Kind, namespace: str, name: str, uid: str | None = None) -> None:
        resource = self._objects.get((kind, namespace, name))
        if resource is None or uid not in (None, resource["metadata"]["uid"]):
            return
        del self._objects[kind, namespace, name]
        self._announce(kind, resource, True)
        for key in self._owned.pop(uid := Ref.of(resource).uid, {}):
            if uid in _owners(self._objects.get(key)):
                await self.delete(*key)

    def _unchanged(self, kind: Kind, resource: Object) -> Object:
        ref = Ref.of(resource)
        current = self._objects.get((kind, ref.namespace, ref.name))
        if current is None:
            raise NotFoundError(f"{kind.name} {ref.name!r} does not exist")
        if current["metadata"]["resourceVersion"] != resource["metadata"]["resourceVersion"]:
            raise ConflictError(f"{kind.name} {ref.name!r} has changed")
        return current

    def _put(self, kind: Kind, resource: Object, **metadata: object) -> Object:
        metadata = resource["metadata"] | metadata | {"resourceVersion": str(next(self._versions))}
        stored: Object = json.loads(to_json(resource | {"metadata": metadata}))
        self._objects[key := (kind, stored["metadata"]["namespace"], stored["metadata"]["name"])] = stored
        for owner in _owners(stored):
            self._owned.setdefault(owner, {})[key] = None
        self._announce(kind, stored, False)
        return stored

    def _announce(self, kind: Kind, resource: Object, deleted: bool) -> None:
        for watcher in self.watchers:
            asyncio.get_running_loop().call_soon(watcher, kind, resource, deleted)
