"""Creates or adopts one attempt's Job, and follows it until the attempt is settled."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass

from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Progress
from stepwell.kube.jobs.manifest import job_manifest
from stepwell.kube.jobs.observed import Sighting
from stepwell.kube.jobs.rate_limit import Pace
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import Exited, Running, Starting, Stuck, Verdict, judge, judge_events, judge_refusal
from stepwell.kube.jobs.workspace import ensure_claim, explain_unscheduled
from stepwell.kube.kinds import EVENT, JOB
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.containers import job_of
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import AlreadyExistsError, ApiError, ConflictError, NotFoundError, StoreError
from stepwell.runtime.tasks import backoff_seconds

logger = logging.getLogger("stepwell")

_REFRESH_EVERY = parse_duration("2m")
_FIRST_LOOK_AT_EVENTS = parse_duration("1s")
_EARLY = parse_duration("15s")
_LONGEST_BETWEEN_LOOKS = parse_duration("30s")


@dataclass(frozen=True)
class Grace:
    """How long a Job may be stuck before its attempt fails."""

    error: int
    room: int


class Follower:
    def __init__(
        self,
        store: KubeStore,
        clock: Clock,
        grace: Grace,
        early_looks: Pace,
        attempt: Attempt,
        sighting: Sighting,
        show: Callable[[Progress], None],
        workspace_group: int | None,
    ) -> None:
        self._store, self._clock, self._grace = store, clock, grace
        self._attempt, self._sighting, self._show = attempt, sighting, show
        self._early_looks, self._workspace_group = early_looks, workspace_group
        self._exists = attempt.job is not None
        self._began = self._starting_since = clock()
        self._refresh_at = 0 if self._exists else self._began + _REFRESH_EVERY
        self._gaps_covered = 0
        self._events_at = self._began + _FIRST_LOOK_AT_EVENTS
        self._from_events: tuple[str, Stuck | None] = ("", None)
        self._stuck: tuple[Stuck, int] | None = None
        self._shown: Progress | None = None

    async def follow(self) -> Outcome:
        failures = 0
        while True:
            try:
                verdict = await self._look() if self._exists else await self._create()
                failures = 0
            except StoreError as error:
                failures += 1
                logger.warning("cannot reach the Job, and will try again: %s", error)
                await asyncio.sleep(backoff_seconds(failures, 10))
                continue
            if isinstance(verdict, Exited):
                return await read_result(self._store.client, job_of(self._attempt), self._sighting.pod or {}, verdict)
            if fault := verdict if isinstance(verdict, Fault) else self._track(verdict):
                return fault
            await self._sighting.change((self._next_look(verdict) - self._clock()) / 1000)

    async def _create(self) -> Verdict:
        if self._attempt.workspace and (obstacle := await ensure_claim(self._store, self._attempt)):
            self._events_at = self._next_events_look()
            return obstacle
        manifest = job_manifest(self._attempt, self._clock(), self._workspace_group)
        try:
            self._sighting.see_job(await self._store.create(JOB, manifest))
        except AlreadyExistsError:
            await self._sighting.refresh()
            if self._sighting.job is None:
                return Fault("JobRejected", f"another Job is named {self._sighting.name}; delete it", retryable=True)
        except (ConflictError, NotFoundError):
            raise  # These do not last, so they are tried again like a call that got no reply.
        except ApiError as error:
            self._events_at = self._next_events_look()
            return judge_refusal(error, "JobRejected", "the Job", "the step's `job`")
        self._exists = True
        self._tell(Progress(self._sighting.name))  # The first look may find that it has ended.
        return await self._look()

    async def _look(self) -> Verdict:
        gaps = self._sighting.gaps
        is_due = self._clock() >= self._refresh_at or gaps > self._gaps_covered
        # The two watches have no order between them, so one alone may tell only half of why a Pod has gone.
        if is_due or isinstance(self._judge(), Fault):
            await self._sighting.refresh()
            self._refresh_at, self._gaps_covered = self._clock() + _REFRESH_EVERY, gaps
        verdict = self._judge()
        if isinstance(verdict, Starting):
            self._starting_since = self._starting_since or self._clock()
            verdict = await self._explain(verdict.subject) or verdict
        elif isinstance(verdict, Running):
            self._starting_since, self._from_events = 0, ("", None)
        if self._attempt.workspace and isinstance(verdict, Stuck) and verdict.reason == "Unschedulable":
            return await explain_unscheduled(self._store, self._attempt.run, verdict)
        return verdict

    def _judge(self) -> Verdict:
        return judge(self._sighting.job, self._sighting.pod, self._sighting.pod_is_gone, self._clock())

    async def _explain(self, subject: Object) -> Stuck | None:
        uid, now = subject["metadata"]["uid"], self._clock()
        # In a burst every Job is slow to start, and each look has the API server go through the namespace's Events.
        if now >= self._events_at and now - self._began < _EARLY and not self._early_looks.take_turn():
            self._events_at = self._next_events_look()
        if now >= self._events_at:
            events = await self._store.select(EVENT, self._attempt.run.namespace, fields=f"involvedObject.uid={uid}")
            stuck = judge_events(subject, events, now - self._starting_since >= _LONGEST_BETWEEN_LOOKS)
            self._from_events, self._events_at = (uid, stuck), self._next_events_look()
        if self._from_events[0] == uid and self._from_events[1]:
            return self._from_events[1]
        pod = self._sighting.pod
        if now - self._began < _LONGEST_BETWEEN_LOOKS or (pod and pod["spec"].get("nodeName")):
            return None
        if pod is None:
            return Stuck("PodNotCreated", "the cluster's Job controller has not created the Pod", waits_for_room=True)
        return Stuck("Unschedulable", "no scheduler has placed the Pod; check its schedulerName", waits_for_room=True)

    def _next_events_look(self) -> int:
        now = self._clock()
        return now + min(max(now - self._began, _FIRST_LOOK_AT_EVENTS), _LONGEST_BETWEEN_LOOKS)

    def _track(self, verdict: Stuck | Starting | Running) -> Fault | None:
        """Show at once why the Job is stuck, and give up once it has been so for too long."""
        if not isinstance(verdict, Stuck):
            self._stuck = None
        elif self._stuck is None or self._stuck[0].cause != verdict.cause:
            self._stuck = verdict, self._clock() + self._grace_for(verdict)
        job = self._sighting.name if self._exists else None
        self._tell(Progress(job, self._stuck[0].reason, self._stuck[0].message) if self._stuck else Progress(job))
        if self._stuck is None or self._clock() < self._stuck[1]:
            return None
        stuck = self._stuck[0]
        return Fault(stuck.reason, f"gave up after {format_duration(self._grace_for(stuck))}: {stuck.message}", True)

    def _tell(self, progress: Progress) -> None:
        if progress != self._shown:
            self._shown = progress
            self._show(progress)

    def _grace_for(self, stuck: Stuck) -> int:
        return self._grace.room if stuck.waits_for_room else self._grace.error

    def _next_look(self, verdict: Verdict) -> int:
        times = [self._refresh_at] if self._exists else []
        if not self._exists or isinstance(self._judge(), Starting):
            times.append(self._events_at)
        if self._stuck:
            times.append(self._stuck[1])
        if isinstance(verdict, Running) and verdict.look_again_at:
            times.append(verdict.look_again_at)
        return min(times)
