"""Finds the Pods of a run's Job steps and reads their logs, with the caller's own rights."""

import asyncio
import codecs
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial

import aiohttp

from stepwell.api.job import CONTAINER_NAME
from stepwell.api.names import RUN_LABEL, Ref, status_of
from stepwell.api.values import Object
from stepwell.client.cluster import Cluster
from stepwell.client.errors import translated
from stepwell.kube.client import path_of
from stepwell.kube.jobs.observed import JOB_NAME_LABEL
from stepwell.kube.kinds import POD
from stepwell.runtime.lines import LineSplitter

_LONGEST_LINE_BYTES = 64 * 1024
_POLL_SECONDS = 1
_FOLLOWING = aiohttp.ClientTimeout(sock_connect=30)
"""A container may be silent for hours."""


@dataclass(frozen=True, slots=True)
class Pod:
    name: str
    container: str | None
    """The step's own once it has begun, or an init container that failed."""
    waiting: str
    has_ended: bool

    @classmethod
    def of(cls, pod: Object) -> "Pod":
        status = status_of(pod)
        own = [each for each in status.get("containerStatuses", []) if each["name"] == CONTAINER_NAME]
        begun = [each for each in own if each["state"].keys() & {"running", "terminated"}]
        failed = [
            each
            for each in status.get("initContainerStatuses", [])
            if each["state"].get("terminated", {}).get("exitCode")
        ]
        reasons = [each["state"].get("waiting", {}).get("reason") for each in own]
        return cls(
            pod["metadata"]["name"],
            next((each["name"] for each in (*failed, *begun)), None),
            next(filter(None, (*reasons, status.get("reason"), status.get("phase"))), "Pending"),
            status.get("phase") in ("Succeeded", "Failed"),
        )


class PodLogs:
    """Its calls raise ClientError."""

    def __init__(self, cluster: Cluster, run: Ref) -> None:
        self._cluster, self._run = cluster, run

    async def by_job(self, job: str | None = None) -> dict[str, Pod]:
        """A Job's name comes from the run's UID, so the Pods of an earlier run of this name are never matched."""
        labels = f"{JOB_NAME_LABEL}={job}" if job else f"{RUN_LABEL}={self._run.name}"
        pods = self._cluster.all(POD, self._run.namespace, labels=labels)
        return {pod["metadata"]["labels"].get(JOB_NAME_LABEL, ""): Pod.of(pod) async for pod in pods}

    async def wait_for_start(self, job: str, may_begin: Callable[[], bool]) -> Pod | None:
        while True:
            is_last_poll = not may_begin()
            pod = (await self.by_job(job)).get(job)
            if is_last_poll or (pod and (pod.container or pod.has_ended)):
                return pod
            await asyncio.sleep(_POLL_SECONDS)

    async def lines(self, pod: Pod, *, follow: bool, tail: int | None) -> AsyncIterator[str]:
        """A very long line comes in pieces."""
        query = {"container": pod.container or CONTAINER_NAME} | ({} if tail is None else {"tailLines": str(tail)})
        splitter, decoder = LineSplitter(), codecs.getincrementaldecoder("utf-8")(errors="replace")
        with translated():
            stream = partial(self._cluster.connection.stream, path_of(POD, self._run.namespace, pod.name, "log"))
            async for chunk in stream(query | {"follow": "true"}, _FOLLOWING) if follow else stream(query):
                for line in splitter.feed(chunk):
                    yield decoder.decode(line.removesuffix(b"\r"), final=True)
                if len(splitter.rest) > _LONGEST_LINE_BYTES:
                    # A piece may end within a character, which the decoder then keeps for the next.
                    yield decoder.decode(splitter.take_rest())
        if last := decoder.decode(splitter.rest, final=True):
            yield last
