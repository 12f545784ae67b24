"""Keeps the latest known state of one Job and its Pods, since watch events and reads can come in any order."""

import asyncio

from stepwell.api.durations import parse_time
from stepwell.api.names import Ref, revision
from stepwell.api.values import Object
from stepwell.kube.jobs.states import deletion_asked_at, has_work_left, pod_rank
from stepwell.kube.kinds import JOB, POD
from stepwell.kube.store import KubeStore
from stepwell.runtime.tasks import until_set

JOB_NAME_LABEL = "batch.kubernetes.io/job-name"


def is_owned_by(resource: Object, uid: str) -> bool:
    return any(owner["uid"] == uid for owner in resource["metadata"].get("ownerReferences", []))


def _with_first_deletion_time(older: Object, newer: Object) -> Object:
    """The kubelet confirms a deletion with a second one, which erases when the Pod was first told to stop."""
    metadata = newer["metadata"]
    if (asked_at := deletion_asked_at(older)) is None:
        return newer
    grace = (parse_time(metadata["deletionTimestamp"]) - asked_at) // 1000
    return newer | {"metadata": metadata | {"deletionGracePeriodSeconds": grace}}


class ObservedJob:
    def __init__(self, store: KubeStore, run: Ref, name: str) -> None:
        self._store, self.run, self.name = store, run, name
        self._job: Object | None = None
        self._pods: dict[str, Object] = {}
        self._gone: set[str] = set()
        self._changed = asyncio.Event()
        self.gaps = 0
        """How often a watch has had to list again, and so may have missed a deletion."""

    @property
    def job(self) -> Object | None:
        return None if self._job is None or self._job["metadata"]["uid"] in self._gone else self._job

    @property
    def pod(self) -> Object | None:
        """Kept after its deletion, since its last state says why. Matched by owner, since labels can be copied."""
        job_uid = self._job["metadata"]["uid"] if self._job else ""
        own = [pod for pod in self._pods.values() if is_owned_by(pod, job_uid)]
        return max(own, key=lambda pod: pod_rank(pod, pod["metadata"]["uid"] in self._gone), default=None)

    @property
    def pod_is_gone(self) -> bool:
        return (pod := self.pod) is not None and pod["metadata"]["uid"] in self._gone

    @property
    def working_pods(self) -> list[Object]:
        """Matched by their owner's name, since the Job may have been deleted before it was ever seen."""
        return [
            pod
            for uid, pod in self._pods.items()
            if uid not in self._gone
            and any(owner["name"] == self.name for owner in pod["metadata"].get("ownerReferences", []))
            and has_work_left(pod)
        ]

    def observe_job(self, job: Object, deleted: bool = False) -> None:
        if is_owned_by(job, self.run.uid):
            self._job = max(job, self._job or job, key=revision)
        self._note(job, deleted)

    def observe_pod(self, pod: Object, deleted: bool = False) -> None:
        uid = pod["metadata"]["uid"]
        self._pods[uid] = _with_first_deletion_time(*sorted((self._pods.get(uid, pod), pod), key=revision))
        self._note(pod, deleted)

    def note_gap(self) -> None:
        self.gaps += 1
        self._changed.set()

    async def refresh(self) -> None:
        """Read the Job and its Pods again. A watch that had to list again never reports the deletions in its gap."""
        known = {each["metadata"]["uid"] for each in (self._job, *self._pods.values()) if each}
        job = await self._store.get(JOB, self.run.namespace, self.name)
        pods = await self._store.select(POD, self.run.namespace, labels=f"{JOB_NAME_LABEL}={self.name}")
        self._gone |= known - {each["metadata"]["uid"] for each in (job, *pods) if each}
        if job is not None:
            self.observe_job(job)
        for pod in pods:
            self.observe_pod(pod)

    async def wait_for_change(self, seconds: float) -> None:
        await until_set(self._changed, seconds)
        self._changed.clear()

    def _note(self, resource: Object, deleted: bool) -> None:
        if deleted:
            self._gone.add(resource["metadata"]["uid"])
        self._changed.set()
