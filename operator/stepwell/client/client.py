"""Puts the client's groups of methods together in one class, and connects it to a cluster."""

import contextlib
from collections.abc import AsyncIterator

from stepwell.api.names import is_object_name
from stepwell.client.archive import Archive
from stepwell.client.cluster import Cluster
from stepwell.client.control import ControlMethods
from stepwell.client.errors import ClientError, translated
from stepwell.client.insight import InsightMethods
from stepwell.client.logs import LogMethods
from stepwell.client.records import Records
from stepwell.kube import client as kube


class Client(ControlMethods, InsightMethods, LogMethods):
    def within(self, namespace: str) -> "Client":
        """The same connection, for another namespace."""
        if not is_object_name(namespace):
            raise ClientError(f"{namespace[:80]!r} is not a namespace's name; use lower-case letters, digits and `-`")
        return Client(self.cluster, self.archive, self.records, namespace)


@contextlib.asynccontextmanager
async def connect(
    namespace: str | None = None, *, context: str | None = None, kubeconfig: str | None = None
) -> AsyncIterator[Client]:
    """With the credentials that kubectl would use, or else the Pod's. The namespace defaults to theirs."""
    async with contextlib.AsyncExitStack() as stack:
        with translated():
            connection = await stack.enter_async_context(kube.connect(kubeconfig=kubeconfig, context=context))
        cluster = Cluster(connection)
        archive = Archive(cluster)
        client = Client(cluster, archive, Records(cluster, archive), connection.namespace)
        yield client.within(namespace or connection.namespace)
