"""The executor for Job steps: hands watch events to the attempts that wait for them, and clears up after those."""

from collections.abc import Callable

from stepwell.api.durations import parse_duration, parse_time
from stepwell.api.names import RUN_LABEL, Ref
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Outcome, Report, Update
from stepwell.kube.jobs.manifest import RUN_UID_ANNOTATION
from stepwell.kube.jobs.observed import JOB_NAME_LABEL, Sighting
from stepwell.kube.jobs.orphans import Strays
from stepwell.kube.jobs.rate_limit import Pace
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import Exited, given_up_at, has_work_left, is_finished, judge, may_be_running
from stepwell.kube.jobs.tracker import Follower, Grace
from stepwell.kube.kinds import JOB, POD
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.containers import job_name, job_of
from stepwell.runtime.ports import Clock
from stepwell.runtime.tasks import Tasks

_REFRESH_EVERY = parse_duration("30s")
_NOT_ENDED = "status.phase!=Succeeded,status.phase!=Failed"
_BETWEEN_EARLY_LOOKS = 500


class JobExecutor:
    outlives_operator = True

    def __init__(
        self, store: KubeStore, clock: Clock, grace: Grace, tasks: Tasks, workspace_group: int | None = None
    ) -> None:
        self._store, self._clock, self._grace, self._workspace_group = store, clock, grace, workspace_group
        self._early_looks = Pace(clock, _BETWEEN_EARLY_LOOKS)
        self._sightings: dict[tuple[str, str], Sighting] = {}
        self._strays = Strays(store, tasks, lambda job: (job.namespace, job.name) in self._sightings)

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        sighting = self._sighting(attempt)
        return await Follower(
            self._store, self._clock, self._grace, self._early_looks, attempt, sighting, show, self._workspace_group
        ).follow()

    async def recover(self, attempt: Attempt) -> Report | None:
        """A Job that ended in time while no operator watched must not be timed out now."""
        if attempt.deadline is None or self._clock() < attempt.deadline:
            return None
        sighting = self._sighting(attempt)
        await sighting.refresh()
        verdict = judge(sighting.job, sighting.pod, sighting.pod_is_gone, self._clock())
        if not isinstance(verdict, Exited) or not verdict.terminated.get("finishedAt"):
            return None
        outcome = await read_result(self._store.client, job_of(attempt), sighting.pod or {}, verdict)
        return Report(*attempt.key, parse_time(verdict.terminated["finishedAt"]), outcome)

    async def release(self, attempt: Attempt) -> None:
        sighting = self._sighting(attempt)
        if sighting.pod is None:  # As when an earlier operator started it.
            await sighting.refresh()
        if has_work_left(sighting.pod) or sighting.working_pods:
            if sighting.job is not None:
                await self._store.delete(JOB, attempt.run.namespace, sighting.name, sighting.job["metadata"]["uid"])
            await self._await_stop(sighting)
        self._sightings.pop((attempt.run.namespace, sighting.name), None)

    async def _await_stop(self, sighting: Sighting) -> None:
        gaps, refresh_at = sighting.gaps, 0  # A Pod may have been made just before its Job was deleted.
        while True:
            if self._clock() >= refresh_at or sighting.gaps > gaps:
                gaps, refresh_at = sighting.gaps, self._clock() + _REFRESH_EVERY
                await sighting.refresh()
            if not (pods := [pod for pod in sighting.working_pods if may_be_running(pod, self._clock())]):
                return
            look_at = min([refresh_at, *filter(None, map(given_up_at, pods))])
            await sighting.change((look_at - self._clock()) / 1000)

    async def running_jobs(self, namespace: str, run: str) -> dict[str, str | None]:
        pods = await self._store.select(POD, namespace, labels=f"{RUN_LABEL}={run}", fields=_NOT_ENDED)
        return {
            owner["name"]: pod["metadata"].get("annotations", {}).get(RUN_UID_ANNOTATION)
            for pod in pods
            for owner in pod["metadata"].get("ownerReferences", [])
            if owner["kind"] == JOB.name and may_be_running(pod, self._clock())
        }

    def observe_job(self, job: Object, *, deleted: bool, listed: bool, added: bool = False) -> None:
        ref = Ref.of(job)
        if sighting := self._sightings.get((ref.namespace, ref.name)):
            sighting.see_job(job, deleted)
        elif (listed or added) and not is_finished(job):
            # The request to create it can reach the API server after its attempt has been stopped.
            self._strays.suspect(job, at_once=added)

    def observe_pod(self, pod: Object, *, deleted: bool) -> None:
        metadata = pod["metadata"]
        if sighting := self._sightings.get((metadata["namespace"], metadata.get("labels", {}).get(JOB_NAME_LABEL))):
            sighting.see_pod(pod, deleted)

    def note_gap(self) -> None:
        for sighting in self._sightings.values():
            sighting.note_gap()

    def _sighting(self, attempt: Attempt) -> Sighting:
        name = job_name(attempt.run, *attempt.key)
        return self._sightings.setdefault((attempt.run.namespace, name), Sighting(self._store, attempt.run, name))
