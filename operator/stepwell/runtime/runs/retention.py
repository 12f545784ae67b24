"""Keeps a small record of each finished run, and deletes the run once it is both mirrored and old enough."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from stepwell.api.names import RUN, Ref
from stepwell.api.run import RunPhase
from stepwell.api.values import Object
from stepwell.runtime.services import Services
from stepwell.runtime.storage.child_runs import is_finished, parent_of
from stepwell.runtime.storage.ledger import Ledger, open_envelope
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.work_queue import WorkQueue, logging_retries
from stepwell.runtime.workflows.triggers import is_slot_open

logger = logging.getLogger("stepwell")
_DELETIONS_AT_ONCE = 4
_RECHECK_SECONDS = 5
_PARENT_RECHECK_SECONDS = 300


@dataclass(slots=True)
class FinishedRun:
    ref: Ref
    fingerprint: str | None
    slot: tuple[str, Object] | None
    """The Workflow and `spec.schedule` of a scheduled run."""
    parent: Object
    is_mirrored: bool = False


class Retention:
    def __init__(self, services: Services, on_success: Callable[[Object, int], None]) -> None:
        self._services, self._on_success = services, on_success
        self._deleting = asyncio.Semaphore(_DELETIONS_AT_ONCE)
        self.runs: dict[str, FinishedRun] = {}
        self._queue: WorkQueue[Ref] = WorkQueue(
            services.tasks, self._delete, logging_retries(lambda run: f"delete run {run.namespace}/{run.name}")
        )

    def add(self, resource: Object, ledger: Ledger | None = None) -> None:
        ref = Ref.of(resource)
        spec = resource["spec"]
        slot = (spec["workflow"], spec["schedule"]) if "schedule" in spec else None
        run = self.runs[ref.uid] = FinishedRun(ref, resource["status"].get("fingerprint"), slot, parent_of(resource))
        try:
            end = (ledger or open_envelope(resource)).state.end
            if end is None:
                raise UnreadableError("its phase is final, but the operator never ended it")
        except UnreadableError as error:
            logger.warning("run left as it is: %s", error, extra={"namespace": ref.namespace, "run": ref.name})
            return
        if end.phase is RunPhase.SUCCEEDED:
            self._on_success(resource, end.at)
        expires_at = end.at + (self._services.retention if end.keep_for is None else end.keep_for)
        cached = None if ledger is None else (resource, ledger)
        self._services.offer(ref, end.seq, partial(self._on_mirrored, run, expires_at), cached)

    def forget(self, uid: str) -> None:
        if run := self.runs.pop(uid, None):
            self._queue.cancel_timer(run.ref)

    def close(self) -> None:
        self.runs.clear()
        self._queue.close()

    def _on_mirrored(self, run: FinishedRun, expires_at: int, _seq: int) -> None:
        if run.ref.uid in self.runs and not run.is_mirrored:
            run.is_mirrored = True
            self._queue.add_after(run.ref, (expires_at - self._services.clock()) / 1000)

    async def _delete(self, ref: Ref) -> None:
        async with self._deleting:
            if (run := self.runs.get(ref.uid)) is None:
                return
            # Until the trigger has stored that it is past this time, only the run's name keeps it from running again.
            if run.slot and await is_slot_open(self._services, ref.namespace, *run.slot):
                self._queue.add_after(ref, _RECHECK_SECONDS)
            elif run.parent and await self._has_unfinished_parent(run):
                self._queue.add_after(ref, _PARENT_RECHECK_SECONDS)
            else:
                await self._services.store.delete(RUN, ref.namespace, ref.name, ref.uid)

    async def _has_unfinished_parent(self, run: FinishedRun) -> bool:
        """The parent may still read the child's result, or ask for it to be started."""
        parent = await self._services.store.get_same(RUN, Ref(run.ref.namespace, run.parent["run"], run.parent["uid"]))
        return parent is not None and not is_finished(parent)
