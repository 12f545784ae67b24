"""Lets all parts of a run's page show one version of the run, which is read once. A wide run is slow to read."""

from cachetools import FIFOCache

from stepwell.client import Client
from stepwell.views.record import RunRecord

_KEPT = 4


class _Pinned(Client):
    def __init__(self, client: Client, record: RunRecord) -> None:
        super().__init__(client.cluster, client.archive, client.records, record.ref.namespace)
        self._record = record

    async def record(self, run: str) -> RunRecord:
        return self._record if run == self._record.ref.name else await super().record(run)


class Snapshots:
    def __init__(self) -> None:
        self._records: FIFOCache[str, RunRecord] = FIFOCache(_KEPT)

    def keep(self, record: RunRecord) -> None:
        self._records[record.ref.uid] = record

    def pinned(self, client: Client, uid: str) -> Client:
        """A client that gives the kept version of that run, or the plain client if none is kept."""
        record = self._records.get(uid)
        return _Pinned(client, record) if record else client
