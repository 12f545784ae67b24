"""Gives the client its reads and watches of the API server, which fail with the client's public errors."""

import asyncio
import json
from collections.abc import AsyncIterator

from stepwell.api.names import Kind, Ref
from stepwell.api.values import Object
from stepwell.client.errors import translated
from stepwell.kube.client import Client as Connection
from stepwell.kube.client import path_of
from stepwell.kube.store import KubeStore
from stepwell.runtime.lines import LineSplitter
from stepwell.runtime.store import ForbiddenError, InvalidError, StoreError, UnauthorizedError
from stepwell.runtime.tasks import backoff_seconds

_SELF_REVIEW = Kind("authentication.k8s.io/v1", "SelfSubjectReview", "selfsubjectreviews")
_WATCH_SECONDS = "25"
"""Less than the time after which a silent stream is taken for dead."""
_FAILURES = 8


class Cluster:
    """Its calls raise ClientError, except for `watch`."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self.store = connection, KubeStore(connection, ())

    async def get(self, kind: Kind, namespace: str, name: str) -> Object | None:
        with translated():
            return await self.store.get(kind, namespace, name)

    async def page(self, kind: Kind, namespace: str, query: dict[str, str]) -> tuple[list[Object], str]:
        """The objects, and the token for the next page. The namespace "" stands for all."""
        with translated():
            page = await self.connection.call("GET", path_of(kind, namespace), query=query)
        return page["items"] or [], page["metadata"].get("continue", "")

    async def all(self, kind: Kind, namespace: str, *, labels: str = "", fields: str = "") -> AsyncIterator[Object]:
        with translated():
            async for item in self.store.list_paged(kind, namespace, labels=labels, fields=fields):
                yield item

    async def names(self, kind: Kind, namespace: str) -> list[str]:
        with translated():
            return [
                each["metadata"]["name"] async for each in self.store.list_paged(kind, namespace, metadata_only=True)
            ]

    async def whoami(self) -> Object:
        """`username` and `groups`."""
        review = {"apiVersion": _SELF_REVIEW.api_version, "kind": _SELF_REVIEW.name}
        with translated():
            return dict((await self.connection.call("POST", path_of(_SELF_REVIEW, ""), review))["status"]["userInfo"])

    async def versions(self, kind: Kind, ref: Ref) -> AsyncIterator[Object]:
        """The object now and after each change, until it is deleted. It reconnects after a short outage."""
        failures, seen = 0, None
        while True:
            with translated():
                try:
                    async for resource in self._list_and_watch(kind, ref):
                        if resource is None or Ref.of(resource) != ref:
                            return
                        failures = 0
                        if seen != (seen := resource["metadata"]["resourceVersion"]):
                            yield resource
                except (InvalidError, UnauthorizedError, ForbiddenError):
                    raise
                except StoreError:
                    if (failures := failures + 1) > _FAILURES:
                        raise
                    await asyncio.sleep(backoff_seconds(failures))

    async def watch(self, path: str, version: str, query: dict[str, str]) -> AsyncIterator[Object]:
        """The events after that version, until the API server ends the watch. It raises StoreError."""
        query = query | {"watch": "1", "resourceVersion": version, "timeoutSeconds": _WATCH_SECONDS}
        splitter = LineSplitter()
        async for chunk in self.connection.stream(path, query):
            for line in splitter.feed(chunk):
                yield json.loads(line)

    async def _list_and_watch(self, kind: Kind, ref: Ref) -> AsyncIterator[Object | None]:
        path, query = path_of(kind, ref.namespace), {"fieldSelector": f"metadata.name={ref.name}"}
        listed = await self.connection.call("GET", path, query=query)
        yield next(iter(listed["items"] or []), None)
        async for event in self.watch(path, listed["metadata"]["resourceVersion"], query):
            if event["type"] == "ERROR":
                return
            yield None if event["type"] == "DELETED" else event["object"]
