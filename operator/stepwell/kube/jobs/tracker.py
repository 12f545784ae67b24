"""Creates or adopts one attempt's Job, and tracks it until the attempt has an outcome."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass

from stepwell.api.durations import format_duration, parse_duration
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Progress
from stepwell.kube.jobs.manifest import job_manifest
from stepwell.kube.jobs.observed import ObservedJob
from stepwell.kube.jobs.rate_limit import RateLimiter
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import (
    Exited,
    JobState,
    Running,
    Starting,
    Stuck,
    job_state,
    state_after_refusal,
    state_from_events,
)
from stepwell.kube.jobs.workspace import ensure_claim, explain_unscheduled
from stepwell.kube.kinds import EVENT, JOB
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.containers import job_of
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import AlreadyExistsError, ApiError, ConflictError, NotFoundError, StoreError
from stepwell.runtime.tasks import backoff_seconds

logger = logging.getLogger("stepwell")

_REFRESH_EVERY = parse_duration("2m")
_FIRST_EVENT_READ = parse_duration("1s")
_RATE_LIMITED_FOR = parse_duration("15s")
_LONGEST_EVENT_INTERVAL = parse_duration("30s")


@dataclass(frozen=True)
class GracePeriods:
    """How long a Job may be stuck, on an error or waiting for capacity, before its attempt fails."""

    error: int
    pending: int


class JobTracker:
    def __init__(
        self,
        store: KubeStore,
        clock: Clock,
        grace: GracePeriods,
        event_reads: RateLimiter,
        attempt: Attempt,
        observed: ObservedJob,
        show: Callable[[Progress], None],
        workspace_group: int | None,
    ) -> None:
        self._store, self._clock, self._grace = store, clock, grace
        self._attempt, self._observed, self._show = attempt, observed, show
        self._event_reads, self._workspace_group = event_reads, workspace_group
        self._exists = attempt.job is not None
        self._began = self._starting_since = clock()
        self._refresh_at = 0 if self._exists else self._began + _REFRESH_EVERY
        self._gaps_covered = 0
        self._events_at = self._began + _FIRST_EVENT_READ
        self._from_events: tuple[str, Stuck | None] = ("", None)
        self._stuck: tuple[Stuck, int] | None = None
        self._shown: Progress | None = None

    async def track(self) -> Outcome:
        job, schema = job_of(self._attempt), self._attempt.step.output_schema
        secrets = JobSecrets(self._store, self._attempt.run.namespace, job)
        await secrets.read()
        failures = 0
        while True:
            try:
                state = await self._observe() if self._exists else await self._create()
                failures = 0
            except StoreError as error:
                failures += 1
                logger.warning("cannot reach the Job, and will try again: %s", error)
                await asyncio.sleep(backoff_seconds(failures, 10))
                continue
            if isinstance(state, Exited):
                return await read_result(self._store.client, job, self._observed.pod or {}, state, secrets, schema)
            if fault := state if isinstance(state, Fault) else self._check_stuck(state):
                return fault
            await self._observed.wait_for_change((self._next_check(state) - self._clock()) / 1000)

    async def _create(self) -> JobState:
        if self._attempt.workspace and (obstacle := await ensure_claim(self._store, self._attempt)):
            self._events_at = self._next_event_read()
            return obstacle
        manifest = job_manifest(self._attempt, self._clock(), self._workspace_group)
        try:
            self._observed.observe_job(await self._store.create(JOB, manifest))
        except AlreadyExistsError:
            await self._observed.refresh()
            if self._observed.job is None:
                return Fault("JobRejected", f"another Job is named {self._observed.name}; delete it", retryable=True)
        except (ConflictError, NotFoundError):
            raise  # These do not last, so they are tried again like a call that got no reply.
        except ApiError as error:
            self._events_at = self._next_event_read()
            return state_after_refusal(error, "JobRejected", "the Job", "the step's `job`")
        self._exists = True
        self._report(Progress(self._observed.name))  # Name the Job now, since it may have ended already.
        return await self._observe()

    async def _observe(self) -> JobState:
        gaps = self._observed.gaps
        is_due = self._clock() >= self._refresh_at or gaps > self._gaps_covered
        # Job and Pod events come in no fixed order, so a failure is confirmed by reading both.
        if is_due or isinstance(self._state(), Fault):
            await self._observed.refresh()
            self._refresh_at, self._gaps_covered = self._clock() + _REFRESH_EVERY, gaps
        state = self._state()
        if isinstance(state, Starting):
            self._starting_since = self._starting_since or self._clock()
            state = await self._why_not_started(state.subject) or state
        elif isinstance(state, Running):
            self._starting_since, self._from_events = 0, ("", None)
        if self._attempt.workspace and isinstance(state, Stuck) and state.reason == "Unschedulable":
            return await explain_unscheduled(self._store, self._attempt.workspace_maker, state)
        return state

    def _state(self) -> JobState:
        return job_state(self._observed.job, self._observed.pod, self._observed.pod_is_gone, self._clock())

    async def _why_not_started(self, subject: Object) -> Stuck | None:
        uid, now = subject["metadata"]["uid"], self._clock()
        # In a burst every Job is slow to start, and each read makes the API server scan the namespace's Events.
        if now >= self._events_at and now - self._began < _RATE_LIMITED_FOR and not self._event_reads.try_acquire():
            self._events_at = self._next_event_read()
        if now >= self._events_at:
            events = await self._store.select(EVENT, self._attempt.run.namespace, fields=f"involvedObject.uid={uid}")
            stuck = state_from_events(subject, events, now - self._starting_since >= _LONGEST_EVENT_INTERVAL)
            self._from_events, self._events_at = (uid, stuck), self._next_event_read()
        if self._from_events[0] == uid and self._from_events[1]:
            return self._from_events[1]
        pod = self._observed.pod
        if now - self._began < _LONGEST_EVENT_INTERVAL or (pod and pod["spec"].get("nodeName")):
            return None
        if pod is None:
            reason, message = "PodNotCreated", "the cluster's Job controller has not created the Pod"
        else:
            reason, message = "Unschedulable", "no scheduler has placed the Pod; check its schedulerName"
        return Stuck(reason, message, waits_for_capacity=True)

    def _next_event_read(self) -> int:
        now = self._clock()
        return now + min(max(now - self._began, _FIRST_EVENT_READ), _LONGEST_EVENT_INTERVAL)

    def _check_stuck(self, state: Stuck | Starting | Running) -> Fault | None:
        """Show at once why the Job is stuck, and give up once it has been so for too long."""
        if not isinstance(state, Stuck):
            self._stuck = None
        elif self._stuck is None or self._stuck[0].cause != state.cause:
            self._stuck = state, self._clock() + self._grace_for(state)
        job = self._observed.name if self._exists else None
        self._report(Progress(job, self._stuck[0].reason, self._stuck[0].message) if self._stuck else Progress(job))
        if self._stuck is None or self._clock() < self._stuck[1]:
            return None
        stuck = self._stuck[0]
        return Fault(stuck.reason, f"gave up after {format_duration(self._grace_for(stuck))}: {stuck.message}", True)

    def _report(self, progress: Progress) -> None:
        if progress != self._shown:
            self._shown = progress
            self._show(progress)

    def _grace_for(self, stuck: Stuck) -> int:
        return self._grace.pending if stuck.waits_for_capacity else self._grace.error

    def _next_check(self, state: JobState) -> int:
        times = [self._refresh_at] if self._exists else []
        if not self._exists or isinstance(self._state(), Starting):
            times.append(self._events_at)
        if self._stuck:
            times.append(self._stuck[1])
        if isinstance(state, Running) and state.recheck_at:
            times.append(state.recheck_at)
        return min(times)
