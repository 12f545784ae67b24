"""An informer cache of run summaries. The API server lists only by name, and the page shows the newest first."""

import asyncio
from collections import Counter, OrderedDict
from collections.abc import Callable

from stepwell.api.names import RUN
from stepwell.api.values import Object
from stepwell.client import ClientError, UnavailableError
from stepwell.client.cluster import Cluster
from stepwell.client.errors import translated
from stepwell.kube.client import path_of
from stepwell.runtime.tasks import backoff_seconds, until_set
from stepwell.views.runs import run_summary

_KEPT_INDEXES = 4
_FIRST_LIST_SECONDS = 1


class RunIndex:
    def __init__(self, cluster: Cluster, namespace: str) -> None:
        self._cluster, self._path = cluster, path_of(RUN, namespace)
        self._runs: dict[str, Object] | None = None
        self._sorted: list[Object] | None = None
        self._listed = 0
        self._problem: ClientError | None = None
        self._has_answer = asyncio.Event()
        self.task = asyncio.create_task(self._keep_current())

    async def page(self, wanted: Callable[[Object], bool], phase: str, offset: int, limit: int) -> Object:
        """`counts` ignores the `phase` filter. While the cluster is unreachable, `stale` says why."""
        await until_set(self._has_answer, _FIRST_LIST_SECONDS)
        if self._problem and (self._runs is None or not isinstance(self._problem, UnavailableError)):
            raise self._problem.with_traceback(None)
        if self._runs is None:
            return {"listed": self._listed}
        if self._sorted is None:
            self._sorted = sorted(self._runs.values(), key=_age, reverse=True)
        found = list(filter(wanted, self._sorted))
        counts = Counter(run["phase"] for run in found)
        found = [run for run in found if run["phase"] == phase] if phase else found
        stale = self._problem and str(self._problem)
        return {"items": found[offset : offset + limit], "total": len(found), "counts": counts, "stale": stale}

    async def _keep_current(self) -> None:
        failures = 0
        while True:
            try:
                with translated():
                    version: str | None = await self._list()
                    while version:
                        version, failures = await self._watch(version), 0
            except ClientError as error:
                self._problem, failures = error, failures + 1
                self._has_answer.set()
                await asyncio.sleep(backoff_seconds(failures + 3, longest=10))

    async def _list(self) -> str:
        runs: dict[str, Object] = {}
        query = {"limit": "500"}
        while True:
            page = await self._cluster.connection.call("GET", self._path, query=query)
            runs |= {run["metadata"]["uid"]: run_summary(run) for run in page["items"] or []}
            self._listed, query["continue"] = len(runs), page["metadata"].get("continue", "")
            if not query["continue"]:
                self._runs, self._sorted, self._problem = runs, None, None
                self._has_answer.set()
                return str(page["metadata"]["resourceVersion"])

    async def _watch(self, version: str) -> str | None:
        """The version to go on from, or None if that is too old."""
        assert self._runs is not None
        async for event in self._cluster.watch(self._path, version, {"allowWatchBookmarks": "true"}):
            if event["type"] == "ERROR":
                return None
            metadata = event["object"]["metadata"]
            version, self._sorted = metadata["resourceVersion"], None
            if event["type"] == "DELETED":
                self._runs.pop(metadata["uid"], None)
            elif event["type"] != "BOOKMARK":
                self._runs[metadata["uid"]] = run_summary(event["object"])
        return version


def _age(run: Object) -> tuple[str, str, str]:
    """Kubernetes counts whole seconds, so the start decides among runs of one second."""
    return run["createdAt"], run.get("startedAt", "~"), run["name"]


class Indexes:
    """An index for each namespace that was recently viewed. "" stands for all namespaces."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._indexes: OrderedDict[str, RunIndex] = OrderedDict()

    def of(self, namespace: str) -> RunIndex:
        if namespace not in self._indexes or self._indexes[namespace].task.done():
            self._indexes[namespace] = RunIndex(self._cluster, namespace)
        self._indexes.move_to_end(namespace)
        if len(self._indexes) > _KEPT_INDEXES:
            self._indexes.popitem(last=False)[1].task.cancel()
        return self._indexes[namespace]

    def close(self) -> None:
        for index in self._indexes.values():
            index.task.cancel()
