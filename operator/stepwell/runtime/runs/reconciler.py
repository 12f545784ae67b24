"""Moves one unfinished run on: decide, store against the version decided from, and only then act."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from pydantic_core import from_json, to_json

from stepwell.api.buckets import bucket_of
from stepwell.api.names import BLOB, RUN, Ref, revision
from stepwell.api.values import Object
from stepwell.engine.decide import decide
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.decision import Context, Decision
from stepwell.engine.rules.effects import Attempt, follows, next_wake, stopped_jobs
from stepwell.engine.rules.signals import Mail, is_listening
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.reports import Report
from stepwell.engine.status import Views, project
from stepwell.runtime.concurrency.capacity import Capacity
from stepwell.runtime.concurrency.initial_sync import InitialSync
from stepwell.runtime.concurrency.run_admission import RunAdmission
from stepwell.runtime.concurrency.semaphores import Semaphores
from stepwell.runtime.concurrency.stopping import Stop, Stopping
from stepwell.runtime.executors.cache import Cache
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.logs import log_fields
from stepwell.runtime.runs.desired_attempts import DesiredAttempts
from stepwell.runtime.runs.dispatcher import Dispatcher
from stepwell.runtime.runs.starting import first_decision, gives_up_at
from stepwell.runtime.runs.write_batching import WIDE, ReportBatch
from stepwell.runtime.services import Services
from stepwell.runtime.signals.router import SignalRouter, TakeoverCheck
from stepwell.runtime.storage.ledger import Ledger, NoRoomError, state_text
from stepwell.runtime.storage.lookups import read_again
from stepwell.runtime.storage.overflow import may_wait_for_room, without_room
from stepwell.runtime.store import ConflictError, NotFoundError, StoreError
from stepwell.runtime.tasks import backoff_seconds

_NEEDED_STATUS = ("phase", "reason", "fingerprint", "startedAt", "progress")


@dataclass(frozen=True)
class _Write:
    ledger: Ledger
    facts: list[AnyFact]
    reports_used: int


@dataclass(frozen=True)
class Commons:
    """What all runs share for one term of the operator."""

    post: SignalRouter
    roll: InitialSync
    slots: Semaphores
    cache: Cache
    capacity: Capacity


class RunReconciler:
    """Has a task only while there is something to decide, so a waiting run costs one timer."""

    __slots__ = (
        "_closed", "_commons", "_context", "_dirty", "_doubt", "_gathering", "_mirrored", "_must_adopt", "_must_reread",
        "_newest", "_no_room_since", "_on_finished", "_on_gone", "_on_moved", "_post", "_recovered", "_reports",
        "_services", "_slimmed", "_timer", "_unconfirmed", "_views", "_wanted", "_written_at", "is_stalled", "ledger",
        "ref", "resource", "task", "ticket", "waiting_since", "workers",
    )  # fmt: skip

    def __init__(
        self,
        services: Services,
        commons: Commons,
        resource: Object,
        on_finished: Callable[[Object, Ledger], None],
        on_gone: Callable[[Ref], None],
        on_moved: Callable[[Object], None],
    ) -> None:
        self.ref = Ref.of(resource)
        self.resource = self._newest = resource
        self.ledger = Ledger()
        self.workers = Dispatcher(services, commons.capacity, self._take, Stopping(self._follows, self._on_stopped))
        self.ticket = RunAdmission(commons.slots, resource, self.poke)
        self.task: asyncio.Task[None] | None = None
        self.waiting_since: int | None = None
        """When the oldest news that is not yet stored came."""
        self.is_stalled = False
        """It has failed to move on, and waits to try again."""
        self._services, self._on_finished, self._on_gone = services, on_finished, on_gone
        self._commons, self._post, self._on_moved = commons, commons.post, on_moved
        self._wanted = DesiredAttempts()
        self._gathering: ReportBatch | None = None
        self._views: Views = {}
        self._context: Context | None = None
        self._reports: list[Report] = []
        self._unconfirmed: _Write | None = None
        self._doubt: TakeoverCheck | None = None
        self._slimmed: Object | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._mirrored = self._written_at = 0
        self._no_room_since: int | None = None
        self._dirty = self._must_reread = self._must_adopt = self._recovered = self._closed = False

    def observe(self, resource: Object) -> None:
        if revision(resource) > max(revision(self._newest), revision(self.resource)):
            self._newest = resource
            # The echo of a write can come before its reply.
            if not (self._unconfirmed and state_text(resource) == self._unconfirmed.ledger.text and self.task):
                self.poke()

    def poke(self) -> None:
        self._dirty = True
        self.waiting_since = self.waiting_since or self._services.clock()
        if self.task is None and not self._closed:
            self.task = self._services.tasks.spawn(self._work())

    def close(self) -> None:
        """Stop deciding. Work that is under way is left alone."""
        self._closed = True
        self._wake_at(None)
        if self.task is not None and self.task is not asyncio.current_task():
            self.task.cancel()
        # Both refer back to it, and a cycle would keep the run's state until a full collection, which is rare.
        del self.workers, self.ticket

    def is_busy_with(self, step: str) -> bool:
        return self._must_adopt or not self._recovered or self.workers.is_busy_with(step)

    def _follows(self, later: str, earlier: str) -> bool:
        return self._plan is not None and follows(self._plan, later, earlier)

    def _on_stopped(self, stop: Stop) -> None:
        if not self._closed:
            self._commons.slots.settle(self.ref)
            if stop.was_cut_short:
                self.poke()

    def _take(self, report: Report) -> None:
        self._reports.append(report)
        if self._gathering:
            self._gathering.note_report()
        self.poke()

    async def _work(self) -> None:
        log_fields.set({"namespace": self.ref.namespace, "workflow": self._workflow, "run": self.ref.name})
        failures = 0
        while (self._dirty or revision(self._newest) > revision(self.resource)) and not self._closed:
            await self._gather_reports()
            self._dirty = False
            try:
                await self._reconcile()
                failures, self.waiting_since = 0, self._services.clock() if self._dirty else None
            except (ConflictError, NotFoundError):
                self._dirty = self._must_reread = True
                await asyncio.sleep(backoff_seconds(failures) if failures else 0)
                failures += 1
            except Exception as error:  # noqa: BLE001 - one bad run must harm only itself
                self._dirty = self._must_reread = True
                failures += 1
                for observer in self._services.observers:
                    observer.troubled(self.ref, error)
                self._commons.roll.note_placed(self.ref)
                if not isinstance(error, StoreError):
                    self._commons.roll.note_recovered(self.ref)
                self.is_stalled = True
                await asyncio.sleep(backoff_seconds(failures))
                self.is_stalled = False
        self.task = None
        if not self._closed and not self.workers.has_work and self.resource is not self._slimmed:
            self._slim()

    def _slim(self) -> None:
        """A run may wait for months, and needs nothing that is only for people to read."""
        self._views.clear()
        status = {key: value for key, value in (self.resource.get("status") or {}).items() if key in _NEEDED_STATUS}
        metadata = {key: value for key, value in self.resource["metadata"].items() if key != "managedFields"}
        # This parser shares short strings between all that it has read.
        slim = from_json(to_json(self.resource | {"metadata": metadata, "status": status}), cache_strings=True)
        if self.ledger.text is not None:
            slim["status"]["state"] = self.ledger.text
        self.resource = self._newest = self._slimmed = slim

    async def _gather_reports(self) -> None:
        if not self._reports or len(self.ledger.state.open) < WIDE:
            return
        await asyncio.sleep(0)  # The attempts that the last write called for have yet to begin, and so to count.
        if (busy := self.workers.busy) >= WIDE:
            self._gathering = ReportBatch(busy)
            await self._gathering.wait(self._services.clock() - self._written_at)
            self._gathering = None

    async def _reconcile(self) -> None:
        if not await self._catch_up():
            self._on_gone(self.ref)
            return
        if not self._services.shard.owns(self.resource):
            self._on_moved(self.resource)
            return
        began_at = self._services.clock()
        if not self.ledger.state.end:
            await self._decide()
        state = self.ledger.state
        self.workers.match(self._attempts())
        self._post.settle(self.ref, self.ledger)
        self._commons.slots.settle(self.ref)
        if state.start or not self._dirty or self.ticket.is_in_line:
            self._commons.roll.note_placed(self.ref)
        if state.end:
            self._on_finished(self.resource, self.ledger)
        elif not state.start:
            self._wake_at(None if self.ticket.is_in_line else gives_up_at(self.resource, state, self._services.clock()))
        else:
            wake = next_wake(state)
            # A time that has passed waits for the mail: the post office wakes the run, or the next operator does.
            is_held = (
                not self._post.knows_mail_of(self.ref) and is_listening(state) and (wake or 0) <= self._services.clock()
            )
            # Nor does one that this decision has seen change a run that only waits for its work to stop.
            is_held |= not state.open and not self.workers.may_end_run and (wake or 0) <= began_at
            self._wake_at(None if is_held else wake)

    async def _catch_up(self) -> bool:
        """Take in the newest known version of the run. False if the run is gone."""
        store = self._services.store
        if self._must_reread:
            current = await read_again(store, self.ref)
            if current is None or "deletionTimestamp" in current["metadata"]:
                return False
            self._newest, self._must_reread = max(current, self._newest, key=revision), False
        resource = max(self.resource, self._newest, key=revision)
        if self._unconfirmed and state_text(resource) == self._unconfirmed.ledger.text:
            self._confirm(resource, self._unconfirmed)  # The write was made, and only its reply was lost.
            self._wanted = DesiredAttempts()  # The workers may never be shown that state, so they look at all anew.
        elif state_text(resource) != self.ledger.text:
            self.ledger, self._unconfirmed = await Ledger.load(store, resource), None
            self.resource, self._doubt, self._must_adopt = resource, TakeoverCheck(self._services.clock()), True
            self._offer()
        self.resource = resource
        start = self.ledger.state.start
        if start and (self._plan is None or self._plan.fingerprint != start.fingerprint):
            plan = await self._services.definitions.plan(self.ref.namespace, start.fingerprint)
            self._context = self._services.context(self.ref, plan)
        if self._must_adopt:
            self.workers.adopt(self._attempts())
            self._commons.roll.note_recovered(self.ref)
            self.workers.adopt(await self._still_stopping())
            self._must_adopt = False
        if not self._recovered:
            inherited = self._attempts()
            self._commons.roll.note_recovered(self.ref)
            known = [
                replace(report, deferrals=attempt.deferrals)
                for attempt in inherited
                if not (attempt.queued and attempt.kind == "action")
                and (report := await self._services.executor(attempt).recover(attempt))
            ]
            self._reports += sorted(known, key=lambda report: report.at)
            if self._may_hold_slots():
                self._commons.slots.begin_loading()
            self._recovered = True
        return True

    async def _still_stopping(self) -> list[Attempt]:
        """Another operator may have gone between storing an ending and seeing the work stop."""
        known = {attempt.key for attempt in self.workers.stopping.attempts}
        over = stopped_jobs(self.ref, self._plan, self.ledger.state) if self._plan else ()
        stopped = [attempt for attempt in over if attempt.key not in known]
        if not any(attempt.kind == "job" for attempt in stopped):
            return stopped
        running = await self._services.running_jobs(self.ref.namespace, self.ref.name)
        return [each for each in stopped if each.kind != "job" or job_name(self.ref, *each.key) in running]

    def _may_hold_slots(self) -> bool:
        state = self.ledger.state
        preludes = (state.steps[name].prelude for name in state.open)
        return bool(self._plan and self._plan.spec.concurrency) or any(p and p.slot is not None for p in preludes)

    async def _decide(self) -> None:
        if self._doubt:
            await self._post.dispel(self._doubt, self.ref, self.ledger)
        services, state, context, run = self._services, self.ledger.state, self._context, self.resource
        reports, now, mail, may_end = self._news()

        def refresh() -> None:
            # With the time from before a long wait, an attempt would begin with its deadline behind it.
            nonlocal reports, now, mail, may_end
            reports, now, mail, may_end = self._news()
            if self._doubt and self._post.has_doubts(self._doubt, self.ref, self.ledger):
                mail, self._dirty = None, True

        if state.start and context:
            decision = await services.decision_runner.run(
                self.ref.namespace,
                context.plan.fingerprint,
                lambda: decide(context, state, run, reports, now, mail, may_end),
                is_pure=context.decider is None,
                refresh=refresh,
            )
        else:
            opening = await first_decision(services, self.resource, state, self.ticket)
            decision, self._context = opening.decision, opening.context
            # Signals that came early are taken in by the next decision.
            self._dirty |= bool(decision.state.start and mail and mail.signals)
            if opening.missing_labels:
                self.resource = await services.store.add_labels(RUN, self.resource, opening.missing_labels)
        self._dirty |= decision.has_more
        if decision.facts or decision.refused:
            unsettled = {uid: why for uid, why in self.ledger.refusals.items() if mail is None or uid in mail.unsettled}
            await self._store(decision, replace(self.ledger, refusals=unsettled | decision.refused), len(reports))
        else:
            del self._reports[: len(reports)]

    def _news(self) -> tuple[list[Report], int, Mail | None, bool]:
        """Taken at one instant, so that no timeout passes over a result or a signal that came in time."""
        now, is_cancelling = (
            self._services.clock(),
            self.resource["spec"].get("cancel") and not self.ledger.state.cancel,
        )
        # The write that stops an attempt may be the run's last.
        self.workers.logs.flush(None if is_cancelling else now)
        return list(self._reports), now, self._post.mail_for(self.ref, self.ledger), self.workers.may_end_run

    async def _store(self, decision: Decision, before: Ledger, reports_used: int) -> None:
        store, state = self._services.store, decision.state
        try:
            mirrored = self._mirrored if self._services.mirror else state.seq
            ledger = await before.extended(store, self.ref, state, decision.facts, mirrored)
            self._no_room_since = None
        except NoRoomError as error:
            self._no_room_since = self._no_room_since or decision.now
            if may_wait_for_room(decision, self._no_room_since):
                raise
            decision, ledger = await without_room(
                store, self.ref, self._context, self.ledger, decision, self._mirrored, error
            )
        status = project(ledger.state, self._plan, self.resource, self._views) | {"state": ledger.text}
        write = self._unconfirmed = _Write(ledger, decision.facts, reports_used)
        self._confirm(await store.write_status(RUN, self.resource, status), write)

    def _confirm(self, resource: Object, write: _Write) -> None:
        for name in self.ledger.blobs - write.ledger.blobs:
            self._services.tasks.spawn(self._services.store.delete(BLOB, self.ref.namespace, name))
        self.resource, self.ledger, self._unconfirmed = resource, write.ledger, None
        del self._reports[: write.reports_used]
        self._written_at = self._services.clock()
        if self._plan:
            self._commons.cache.keep(self.ref, self._plan, write.ledger.state, write.facts)
        self._offer()
        for observer in self._services.observers:
            observer.stored(self.ref, self._workflow, write.facts, write.ledger.state)

    def _offer(self) -> None:
        if self.ledger.state.seq and not self.ledger.state.end:
            self._services.offer(self.ref, self.ledger.state.seq, self._note_mirrored, (self.resource, self.ledger))

    def _note_mirrored(self, seq: int) -> None:
        self._mirrored = seq
        if self.task is None and seq >= self.ledger.state.seq:
            self.ledger = replace(self.ledger, facts=())

    def _attempts(self) -> list[Attempt]:
        plan = self._plan
        return self._wanted.attempts(self.ref, plan, self.ledger.state, bucket_of(self.resource)) if plan else []

    def _wake_at(self, time: int | None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = None
        if time is not None and not self._closed:
            delay = max(time - self._services.clock(), 1) / 1000
            self._timer = asyncio.get_running_loop().call_later(delay, self.poke)

    @property
    def _plan(self) -> Plan | None:
        return self._context.plan if self._context else None

    @property
    def _workflow(self) -> str:
        return str(self.resource["spec"]["workflow"])
