"""The executor for Job steps: hands watch events to the attempts that wait for them, and clears up after those."""

from collections.abc import Callable

from stepwell.api.durations import parse_time
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.effects import Attempt
from stepwell.engine.reports import Outcome, Report, Update
from stepwell.kube.jobs.follower import Follower, Grace
from stepwell.kube.jobs.pace import Pace
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.sighting import JOB_NAME_LABEL, Sighting
from stepwell.kube.jobs.strays import Strays
from stepwell.kube.jobs.verdicts import Exited, has_work_left, is_finished, judge
from stepwell.kube.kinds import JOB
from stepwell.kube.store import KubeStore
from stepwell.runtime.containers import job_name, job_of
from stepwell.runtime.ports import Clock
from stepwell.runtime.tasks import Tasks

_STOP_SLACK_SECONDS = 10
_BETWEEN_EARLY_LOOKS = 500


class JobExecutor:
    outlives_operator = True

    def __init__(self, store: KubeStore, clock: Clock, grace: Grace, tasks: Tasks) -> None:
        self._store, self._clock, self._grace = store, clock, grace
        self._early_looks = Pace(clock, _BETWEEN_EARLY_LOOKS)
        self._sightings: dict[tuple[str, str], Sighting] = {}
        self._strays = Strays(store, tasks, lambda job: (job.namespace, job.name) in self._sightings)

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        return await Follower(
            self._store, self._clock, self._grace, self._early_looks, attempt, self._sighting(attempt), show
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
        if has_work_left(sighting.pod):
            await self._store.delete(JOB, attempt.run.namespace, sighting.name)
            await self._await_stop(sighting)
        del self._sightings[attempt.run.namespace, sighting.name]

    async def _await_stop(self, sighting: Sighting) -> None:
        """A lost node never says that its Pod has stopped, so the wait ends soon after the Pod's grace period."""
        grace = max((pod["spec"].get("terminationGracePeriodSeconds", 0) for pod in sighting.working_pods), default=0)
        ends_at = self._clock() + (grace + _STOP_SLACK_SECONDS) * 1000
        while sighting.working_pods and self._clock() < ends_at:
            await sighting.change((ends_at - self._clock()) / 1000)

    def observe_job(self, job: Object, *, deleted: bool, listed: bool) -> None:
        ref = Ref.of(job)
        if sighting := self._sightings.get((ref.namespace, ref.name)):
            sighting.see_job(job, deleted)
        elif listed and not is_finished(job):
            self._strays.suspect(job)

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
