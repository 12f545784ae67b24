"""Remembers finished runs in a few words each, and deletes each once it is both mirrored and old enough."""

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
from stepwell.runtime.tasks import with_retries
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
    timer: asyncio.TimerHandle | None = None


class Retention:
    def __init__(self, services: Services, on_success: Callable[[Object, int], None]) -> None:
        self._services, self._on_success = services, on_success
        self._deleting = asyncio.Semaphore(_DELETIONS_AT_ONCE)
        self.runs: dict[str, FinishedRun] = {}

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
        if (run := self.runs.pop(uid, None)) and run.timer:
            run.timer.cancel()

    def close(self) -> None:
        for uid in list(self.runs):
            self.forget(uid)

    def _on_mirrored(self, run: FinishedRun, expires_at: int, _seq: int) -> None:
        if run.ref.uid in self.runs and run.timer is None:
            delay = max(expires_at - self._services.clock(), 0) / 1000
            run.timer = asyncio.get_running_loop().call_later(delay, self._expire, run)

    def _expire(self, run: FinishedRun) -> None:
        what = f"delete run {run.ref.namespace}/{run.ref.name}"
        self._services.tasks.spawn(with_retries(what, partial(self._delete, run)))

    async def _delete(self, run: FinishedRun) -> None:
        ref = run.ref
        async with self._deleting:
            # Until the trigger has stored that it is past this slot, only the run's name keeps it from running again.
            if run.slot and await is_slot_open(self._services, ref.namespace, *run.slot):
                run.timer = asyncio.get_running_loop().call_later(_RECHECK_SECONDS, self._expire, run)
            elif run.parent and await self._has_unfinished_parent(run):
                run.timer = asyncio.get_running_loop().call_later(_PARENT_RECHECK_SECONDS, self._expire, run)
            else:
                await self._services.store.delete(RUN, ref.namespace, ref.name, ref.uid)

    async def _has_unfinished_parent(self, run: FinishedRun) -> bool:
        """The parent may still read the child's result, or ask for it to be started."""
        parent = await self._services.store.get(RUN, run.ref.namespace, run.parent["run"])
        return parent is not None and Ref.of(parent).uid == run.parent["uid"] and not is_finished(parent)
