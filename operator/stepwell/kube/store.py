"""Implements the runtime's `Store` on the API server."""

import contextlib
from collections.abc import AsyncIterator, Sequence

from stepwell.api.names import Kind, Ref, owners_with
from stepwell.api.values import Object
from stepwell.kube.client import Client, path_of
from stepwell.runtime.store import ConflictError, ForbiddenError, NotFoundError, Store

_PAGE_SIZE = "500"
_METADATA_ONLY = {"Accept": "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"}
_ITS_METADATA_ONLY = {"Accept": "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1"}


class KubeStore(Store):
    def __init__(self, client: Client, namespaces: Sequence[str]) -> None:
        """No namespaces means all of them."""
        self.client = client
        self._namespaces = namespaces

    async def get(self, kind: Kind, namespace: str, name: str) -> Object | None:
        try:
            return await self.client.call("GET", path_of(kind, namespace, name))
        except NotFoundError:
            return None

    async def scan(self, kind: Kind, *, label: str | None = None, metadata_only: bool = False) -> AsyncIterator[Object]:
        """A served namespace that has been deleted takes our Role with it, so a forbidden one counts as empty."""
        refusals = 0
        for namespace in self._namespaces or [""]:
            try:
                async for item in self.list_paged(kind, namespace, labels=label or "", metadata_only=metadata_only):
                    yield item
            except ForbiddenError:
                if (refusals := refusals + 1) >= len(self._namespaces):
                    raise

    async def list_paged(
        self, kind: Kind, namespace: str, *, labels: str = "", fields: str = "", metadata_only: bool = False
    ) -> AsyncIterator[Object]:
        """The namespace "" stands for all."""
        headers = _METADATA_ONLY if metadata_only else None
        query = {"limit": _PAGE_SIZE, "labelSelector": labels, "fieldSelector": fields, "continue": ""}
        while True:
            page = await self.client.call("GET", path_of(kind, namespace), query=query, headers=headers)
            for item in page["items"] or []:
                yield item
            query["continue"] = page["metadata"].get("continue", "")
            if not query["continue"]:
                return

    async def select(self, kind: Kind, namespace: str, *, labels: str = "", fields: str = "") -> list[Object]:
        """A few objects, in one call."""
        query = {"labelSelector": labels, "fieldSelector": fields}
        return list((await self.client.call("GET", path_of(kind, namespace), query=query))["items"] or [])

    async def create(self, kind: Kind, resource: Object) -> Object:
        path = path_of(kind, resource["metadata"]["namespace"])
        return await self.client.call("POST", path, _typed(kind, resource), {"fieldValidation": "Strict"})

    async def replace(self, kind: Kind, resource: Object) -> Object:
        ref = Ref.of(resource)
        return await self.client.call("PUT", path_of(kind, ref.namespace, ref.name), _typed(kind, resource))

    async def write_status(self, kind: Kind, resource: Object, status: Object) -> Object:
        # PUT, because a merge patch would drop the nulls in users' data. The server ignores all but the status.
        ref = Ref.of(resource)
        body = _typed(kind, {"metadata": _identity(resource), "status": status})
        path = path_of(kind, ref.namespace, ref.name, "status")
        self.client.own_writes.expect(resource, status)
        try:
            reply = await self.client.call("PUT", path, body, headers=_ITS_METADATA_ONLY)
        except BaseException:
            self.client.own_writes.forget(resource, status)
            raise
        return resource | {"metadata": reply["metadata"], "status": status}

    async def add_labels(self, kind: Kind, resource: Object, labels: dict[str, str]) -> Object:
        return await self.patch(kind, resource, {"metadata": {"labels": labels}})

    async def add_owner(self, kind: Kind, resource: Object, owner: Object) -> Object:
        return await self.patch(kind, resource, {"metadata": {"ownerReferences": owners_with(resource, owner)}})

    async def patch(self, kind: Kind, resource: Object, change: Object) -> Object:
        ref = Ref.of(resource)
        metadata = change.get("metadata", {}) | {"resourceVersion": resource["metadata"]["resourceVersion"]}
        return await self.client.call("PATCH", path_of(kind, ref.namespace, ref.name), change | {"metadata": metadata})

    async def delete(self, kind: Kind, namespace: str, name: str, uid: str | None = None) -> None:
        options = {"propagationPolicy": "Background", **({"preconditions": {"uid": uid}} if uid else {})}
        with contextlib.suppress(NotFoundError, ConflictError):
            await self.client.call("DELETE", path_of(kind, namespace, name), options)


def _typed(kind: Kind, resource: Object) -> Object:
    return {"apiVersion": kind.api_version, "kind": kind.name, **resource}


def _identity(resource: Object) -> Object:
    return {key: resource["metadata"][key] for key in ("namespace", "name", "uid", "resourceVersion")}
