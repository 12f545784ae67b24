"""Keeps a CronJob for each trigger, and completes the Jobs that it makes.

Such a Job is a tick. Its `managedBy` names the operator, so it starts no Pod and only wakes the Workflow's reconciler.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial

from stepwell.api.conditions import condition
from stepwell.api.durations import format_time
from stepwell.api.names import GROUP, TRIGGER_LABEL, WORKFLOW, WORKFLOW_LABEL, Ref, inherited_labels, labels_of
from stepwell.api.triggers import Trigger
from stepwell.api.values import Object
from stepwell.engine.triggers import cron_job_name
from stepwell.kube.jobs.observed import is_owned_by
from stepwell.kube.jobs.states import is_finished
from stepwell.kube.kinds import CRON_JOB, JOB
from stepwell.kube.store import KubeStore
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import ConflictError, NotFoundError
from stepwell.runtime.tasks import Tasks, with_retries

TICK_MANAGER = f"{GROUP}/tick"

# Never run. It is only written so that Pod Security and policy engines have nothing to object to.
_UNUSED_POD = {
    "restartPolicy": "Never",
    "automountServiceAccountToken": False,
    "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
    "containers": [
        {
            "name": "tick",
            "image": "stepwell-tick:never-run",
            "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
        }
    ],
}

EnqueueWorkflow = Callable[[str, str], None]


def is_tick(job: Object) -> bool:
    return bool(job["spec"].get("managedBy") == TICK_MANAGER)


class CronJobs:
    def __init__(self, store: KubeStore, clock: Clock, tasks: Tasks) -> None:
        self._store, self._clock, self._tasks = store, clock, tasks
        self._written: dict[str, Object] = {}

    async def sync(self, workflow: Object, triggers: Sequence[Trigger]) -> None:
        ref = Ref.of(workflow)
        listed = await self._store.select(CRON_JOB, ref.namespace, labels=f"{WORKFLOW_LABEL}={ref.name}")
        existing = {each["metadata"]["name"]: each for each in listed}
        for trigger in triggers:
            wanted = _manifest(workflow, trigger)
            name = wanted["metadata"]["name"]
            await self._apply(wanted, existing.pop(name, None) or await self._store.get(CRON_JOB, ref.namespace, name))
        for extra in existing.values():
            if is_owned_by(extra, ref.uid):
                await self._store.delete(CRON_JOB, ref.namespace, extra["metadata"]["name"], Ref.of(extra).uid)

    def observe(self, cron_job: Object, enqueue: EnqueueWorkflow, *, deleted: bool) -> None:
        written = self._written.get(uid := Ref.of(cron_job).uid)
        if deleted or written != _managed_fields(cron_job):
            self._written.pop(uid, None)
            metadata = (written or _managed_fields(cron_job))["metadata"]
            enqueue(Ref.of(cron_job).namespace, (metadata["labels"] or {}).get(WORKFLOW_LABEL, ""))

    def observe_tick(self, job: Object, enqueue: EnqueueWorkflow) -> None:
        if not is_finished(job):
            ref = Ref.of(job)
            enqueue(ref.namespace, job["metadata"]["labels"][WORKFLOW_LABEL])
            self._tasks.spawn(with_retries(f"complete Job {ref.namespace}/{ref.name}", partial(self._complete, job)))

    async def _apply(self, wanted: Object, current: Object | None) -> None:
        """Always write, since only the API server knows the defaults. It stores nothing if nothing differs."""
        if current is None:
            stored = await self._store.create(CRON_JOB, wanted)
        else:
            labels = labels_of(current) | wanted["metadata"]["labels"]
            metadata = current["metadata"] | wanted["metadata"] | {"labels": labels}
            stored = await self._store.replace(CRON_JOB, wanted | {"metadata": metadata})
        self._written[Ref.of(stored).uid] = _managed_fields(stored)

    async def _complete(self, tick: Object) -> None:
        """This may happen before the run is created, because the Workflow's status says which runs are due."""
        now = self._clock()
        done = [
            condition(name, True, "Ticked", "Stepwell has seen this tick", now)
            for name in ("SuccessCriteriaMet", "Complete")
        ]
        time = format_time(now, "seconds")
        # After a conflict, the watch reports the tick again.
        with contextlib.suppress(ConflictError, NotFoundError):
            await self._store.write_status(JOB, tick, {"conditions": done, "startTime": time, "completionTime": time})


def _managed_fields(cron_job: Object) -> Object:
    """The fields that the operator sets. The CronJob controller's status writes do not change them."""
    metadata = {key: cron_job["metadata"].get(key) for key in ("labels", "ownerReferences")}
    return {"metadata": metadata, "spec": cron_job["spec"]}


def _manifest(workflow: Object, trigger: Trigger) -> Object:
    ref = Ref.of(workflow)
    labels = inherited_labels(workflow) | {WORKFLOW_LABEL: ref.name, TRIGGER_LABEL: trigger.name}
    tick = {"managedBy": TICK_MANAGER, "template": {"spec": _UNUSED_POD}}
    return {
        "metadata": {
            "namespace": ref.namespace,
            "name": cron_job_name(ref, trigger.name),
            "labels": labels,
            "ownerReferences": [ref.as_owner(WORKFLOW)],
        },
        "spec": {
            "schedule": trigger.schedule,
            "timeZone": trigger.time_zone,
            "suspend": trigger.suspend,
            # While the operator is down, each tick takes the place of the last instead of piling up.
            "concurrencyPolicy": "Replace",
            "successfulJobsHistoryLimit": 1,
            "jobTemplate": {"metadata": {"labels": labels}, "spec": tick},
        },
    }
