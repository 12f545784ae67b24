"""Reads a run's children and replays with the caller's rights, up to a limit."""

import contextlib

from stepwell.api.names import PARENT_LABEL, REPLAY_LABEL, RUN, Ref
from stepwell.api.values import Object
from stepwell.client.errors import ClientError, NotFoundError
from stepwell.client.reading import ReadMethods
from stepwell.engine.rules.replay_history import Source
from stepwell.runtime.storage.relatives import Relatives, children_among

_MOST_READ = 50


class ClientRelatives(Relatives):
    def __init__(self, client: ReadMethods) -> None:
        self._client, self._asked = client, 0

    @property
    def has_unread(self) -> bool:
        return self._asked > _MOST_READ

    async def find(self, name: str) -> Source | None:
        self._asked += 1
        with contextlib.suppress(NotFoundError):
            if not self.has_unread:
                found = await self._client.record(name)
                spec = found.plan.source if found.plan else await self.workflow(found.resource["spec"]["workflow"])
                return Source(found.ref, found.state, spec)
        return None

    async def workflow(self, name: str) -> Object | None:
        with contextlib.suppress(NotFoundError):
            return dict((await self._client.workflow(name))["spec"])
        return None

    async def replays_of(self, run: Ref) -> list[str]:
        labels = f"{REPLAY_LABEL}={run.name}"
        names = [each["metadata"]["name"] for each in await self._in_cluster(labels)]
        return list(dict.fromkeys(names + await self._in_mirror(labels)))

    async def children_of(self, run: Ref) -> list[tuple[str, str]]:
        runs = await self._in_cluster(labels := f"{PARENT_LABEL}={run.name}")
        for name in set(await self._in_mirror(labels)) - {each["metadata"]["name"] for each in runs}:
            self._asked += 1
            with contextlib.suppress(NotFoundError):
                runs += [] if self.has_unread else [(await self._client.record(name)).resource]
        return children_among(runs, run)

    async def _in_cluster(self, labels: str) -> list[Object]:
        return [each async for each in self._client.cluster.all(RUN, self._client.namespace, labels=labels)]

    async def _in_mirror(self, labels: str) -> list[str]:
        with contextlib.suppress(ClientError):
            return [each["name"] for each in (await self._client.runs(labels=labels, archived=True))["items"]]
        return []
