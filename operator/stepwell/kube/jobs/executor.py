"""The executor for Job steps. It passes watch events to the attempts that wait for them, and stops their Jobs."""

from collections.abc import Callable

from stepwell.api.durations import parse_duration, parse_time
from stepwell.api.names import RUN_LABEL, Ref, annotations_of
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Outcome, Report, Update
from stepwell.kube.jobs.manifest import RUN_UID_ANNOTATION
from stepwell.kube.jobs.observed import JOB_NAME_LABEL, ObservedJob
from stepwell.kube.jobs.orphans import OrphanCollector
from stepwell.kube.jobs.rate_limit import RateLimiter
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import Exited, given_up_at, has_work_left, is_finished, job_state, may_be_running
from stepwell.kube.jobs.tracker import GracePeriods, JobTracker
from stepwell.kube.jobs.workspace import take_claim
from stepwell.kube.kinds import JOB, POD
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.containers import job_name, job_of
from stepwell.runtime.executors.job import BaseJobExecutor
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.ports import Clock
from stepwell.runtime.tasks import Tasks

_REFRESH_EVERY = parse_duration("30s")
_NOT_ENDED = "status.phase!=Succeeded,status.phase!=Failed"
_EVENT_READ_INTERVAL = 500


class JobExecutor(BaseJobExecutor):
    def __init__(
        self, store: KubeStore, clock: Clock, grace: GracePeriods, tasks: Tasks, workspace_group: int | None = None
    ) -> None:
        self._store, self._clock, self._grace, self._workspace_group = store, clock, grace, workspace_group
        self._event_reads = RateLimiter(clock, _EVENT_READ_INTERVAL)
        self._observed_jobs: dict[tuple[str, str], ObservedJob] = {}
        self._orphans = OrphanCollector(store, tasks, lambda job: (job.namespace, job.name) in self._observed_jobs)

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        observed = self._observed(attempt)
        return await JobTracker(
            self._store, self._clock, self._grace, self._event_reads, attempt, observed, show, self._workspace_group
        ).track()

    async def recover(self, attempt: Attempt) -> Report | None:
        """A Job that ended in time while no operator watched must not be timed out now."""
        if attempt.deadline is None or self._clock() < attempt.deadline:
            return None
        observed = self._observed(attempt)
        await observed.refresh()
        state = job_state(observed.job, observed.pod, observed.pod_is_gone, self._clock())
        if not isinstance(state, Exited) or not state.terminated.get("finishedAt"):
            return None
        job, schema = job_of(attempt), attempt.step.output_schema
        secrets = JobSecrets(self._store, attempt.run.namespace, job)
        outcome = await read_result(self._store.client, job, observed.pod or {}, state, secrets, schema)
        return Report(*attempt.key, parse_time(state.terminated["finishedAt"]), outcome)

    async def release(self, attempt: Attempt) -> None:
        observed = self._observed(attempt)
        if observed.pod is None:  # As when an earlier operator started it.
            await observed.refresh()
        if has_work_left(observed.pod) or observed.working_pods:
            if observed.job is not None:
                await self._store.delete(JOB, attempt.run.namespace, observed.name, observed.job["metadata"]["uid"])
            await self._await_stop(observed)
        self._observed_jobs.pop((attempt.run.namespace, observed.name), None)

    async def _await_stop(self, observed: ObservedJob) -> None:
        gaps, refresh_at = observed.gaps, 0  # A Pod may have been made just before its Job was deleted.
        while True:
            if self._clock() >= refresh_at or observed.gaps > gaps:
                gaps, refresh_at = observed.gaps, self._clock() + _REFRESH_EVERY
                await observed.refresh()
            if not (pods := [pod for pod in observed.working_pods if may_be_running(pod, self._clock())]):
                return
            recheck_at = min([refresh_at, *filter(None, map(given_up_at, pods))])
            await observed.wait_for_change((recheck_at - self._clock()) / 1000)

    async def take_workspace(self, maker: Ref, source: Ref, replay: Ref) -> str | None:
        return await take_claim(self._store, maker, source, replay)

    async def running_work(self, namespace: str, run: str) -> dict[str, str | None]:
        pods = await self._store.select(POD, namespace, labels=f"{RUN_LABEL}={run}", fields=_NOT_ENDED)
        return {
            owner["name"]: annotations_of(pod).get(RUN_UID_ANNOTATION)
            for pod in pods
            for owner in pod["metadata"].get("ownerReferences", [])
            if owner["kind"] == JOB.name and may_be_running(pod, self._clock())
        }

    def observe_job(self, job: Object, *, deleted: bool, listed: bool, added: bool = False) -> None:
        ref = Ref.of(job)
        if observed := self._observed_jobs.get((ref.namespace, ref.name)):
            observed.observe_job(job, deleted)
        elif (listed or added) and not is_finished(job):
            # The request to create it can reach the API server after its attempt has been stopped.
            self._orphans.check(job, at_once=added)

    def observe_pod(self, pod: Object, *, deleted: bool) -> None:
        metadata = pod["metadata"]
        if observed := self._observed_jobs.get((metadata["namespace"], metadata.get("labels", {}).get(JOB_NAME_LABEL))):
            observed.observe_pod(pod, deleted)

    def note_gap(self) -> None:
        for observed in self._observed_jobs.values():
            observed.note_gap()

    def _observed(self, attempt: Attempt) -> ObservedJob:
        name = job_name(attempt.run, *attempt.key)
        key = attempt.run.namespace, name
        return self._observed_jobs.setdefault(key, ObservedJob(self._store, attempt.run, name))
