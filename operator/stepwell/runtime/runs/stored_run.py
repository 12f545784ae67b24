"""One WorkflowRun as it is stored: loads it, writes each decision to it, and finds out whether that write was made."""

import sys
from collections.abc import Set
from dataclasses import dataclass, replace
from enum import Enum, auto

from pydantic_core import from_json, to_json

from stepwell.api.names import BLOB, RUN, Ref, revision, status_of
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.decision import Context, Decision
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.reports import Report
from stepwell.engine.status import Views, project
from stepwell.runtime.executors.cache import Cache
from stepwell.runtime.services import Services
from stepwell.runtime.storage.ledger import Ledger, NoRoomError, state_text
from stepwell.runtime.storage.overflow import DecideAgain, may_wait_for_room, without_room

_NEEDED_STATUS = ("phase", "reason", "fingerprint", "startedAt", "progress")


class Loaded(Enum):
    GONE = auto()
    UNCHANGED = auto()
    """The stored state is the one in memory. The run's spec may have changed."""
    CONFIRMED = auto()
    """The last write was made, and only its reply was lost."""
    REPLACED = auto()
    """Another operator wrote the stored state."""


@dataclass(frozen=True)
class _Write:
    ledger: Ledger
    facts: list[AnyFact]
    reports_used: int


class StoredRun:
    __slots__ = (
        "_cache", "_mirrored", "_newest", "_no_room_since", "_services", "_trimmed", "_unconfirmed", "_views",
        "context", "is_in_use", "ledger", "must_reread", "ref", "reports", "resource", "written_at",
    )  # fmt: skip

    def __init__(self, services: Services, cache: Cache, resource: Object) -> None:
        self._services, self._cache = services, cache
        self.ref, self.resource, self.ledger = Ref.of(resource), resource, Ledger()
        self.context: Context | None = None
        self.reports: list[Report] = []
        """Each is kept until a write holds it."""
        self.must_reread = False
        self.is_in_use = False
        """A reconciliation is under way, which may be reading the ledger's facts."""
        self.written_at = self._mirrored = 0
        self._newest = resource
        self._unconfirmed: _Write | None = None
        self._no_room_since: int | None = None
        self._trimmed: Object | None = None
        self._views: Views = {}

    @property
    def plan(self) -> Plan | None:
        return self.context.plan if self.context else None

    @property
    def workflow(self) -> str:
        return str(self.resource["spec"]["workflow"])

    @property
    def is_stale(self) -> bool:
        return revision(self._newest) > revision(self.resource)

    def observe(self, resource: Object) -> bool:
        """Whether this version is a reason to reconcile. The event for our own write can come before its reply."""
        if revision(resource) <= max(revision(self._newest), revision(self.resource)):
            return False
        self._newest = resource
        return not (self.is_in_use and self._unconfirmed and state_text(resource) == self._unconfirmed.ledger.text)

    async def load(self) -> Loaded:
        """Take in the newest known version of the run."""
        if self.must_reread:
            current = await self._services.store.get_same(RUN, self.ref)
            if current is None or "deletionTimestamp" in current["metadata"]:
                return Loaded.GONE
            self._newest, self.must_reread = max(current, self._newest, key=revision), False
        resource = max(self.resource, self._newest, key=revision)
        if self._unconfirmed and state_text(resource) == self._unconfirmed.ledger.text:
            self._confirm(resource, self._unconfirmed)
            return Loaded.CONFIRMED
        if state_text(resource) == self.ledger.text:
            self.resource = resource
            return Loaded.UNCHANGED
        self.ledger = await Ledger.load(self._services.store, resource)
        self.resource, self._unconfirmed = resource, None
        self._offer_to_mirror()
        return Loaded.REPLACED

    async def load_plan(self) -> None:
        start = self.ledger.state.start
        if start and (self.plan is None or self.plan.fingerprint != start.fingerprint):
            plan = await self._services.definitions.plan(self.ref.namespace, start.fingerprint)
            self.context = self._services.context(self.ref, plan)

    async def add_labels(self, labels: dict[str, str]) -> None:
        self.resource = await self._services.store.add_labels(RUN, self.resource, labels)

    async def write(
        self, decision: Decision, reports_used: int, unsettled: Set[str] | None, again: DecideAgain
    ) -> None:
        """Raises ConflictError if the run has changed since it was loaded.

        Refusals of signals are kept while those signals are `unsettled`, and all are kept if that is not known.
        """
        if not decision.facts and not decision.refused:
            del self.reports[:reports_used]
            return
        store, state = self._services.store, decision.state
        kept = {uid: why for uid, why in self.ledger.refusals.items() if unsettled is None or uid in unsettled}
        before = replace(self.ledger, refusals=kept | decision.refused)
        mirrored = self._mirrored if self._services.mirror else sys.maxsize
        try:
            ledger = await before.extended(store, self.ref, state, decision.facts, mirrored)
            self._no_room_since = None
        except NoRoomError as error:
            self._no_room_since = self._no_room_since or decision.now
            if may_wait_for_room(self.ledger.state, decision, self._no_room_since):
                raise
            decision, ledger = await without_room(store, self.ref, self.ledger, decision, mirrored, error, again)
        status = project(ledger.state, self.plan, self.resource, self._views) | {"state": ledger.text}
        write = self._unconfirmed = _Write(ledger, decision.facts, reports_used)
        self._confirm(await store.write_status(RUN, self.resource, status), write)

    def trim(self) -> None:
        """Drop what is only for people to read, since a run may wait for months."""
        if self.resource is self._trimmed:
            return
        self._views.clear()
        status = {key: value for key, value in status_of(self.resource).items() if key in _NEEDED_STATUS}
        metadata = {key: value for key, value in self.resource["metadata"].items() if key != "managedFields"}
        # This parser shares short strings between all that it has read.
        trimmed = from_json(to_json(self.resource | {"metadata": metadata, "status": status}), cache_strings=True)
        if self.ledger.text is not None:
            trimmed["status"]["state"] = self.ledger.text
        self.resource = self._newest = self._trimmed = trimmed

    def _confirm(self, resource: Object, write: _Write) -> None:
        for name in self.ledger.blobs - write.ledger.blobs:
            self._services.tasks.spawn(self._services.store.delete(BLOB, self.ref.namespace, name))
        self.resource, self.ledger, self._unconfirmed = resource, write.ledger, None
        del self.reports[: write.reports_used]
        self.written_at = self._services.clock()
        if self.plan:
            self._cache.keep(self.ref, self.plan, write.ledger.state, write.facts)
        self._offer_to_mirror()
        for observer in self._services.observers:
            observer.stored(self.ref, self.workflow, write.facts, write.ledger.state)

    def _offer_to_mirror(self) -> None:
        if self.ledger.state.seq and not self.ledger.state.end:
            self._services.offer(self.ref, self.ledger.state.seq, self._on_mirrored, (self.resource, self.ledger))

    def _on_mirrored(self, seq: int) -> None:
        self._mirrored = seq
        if not self.is_in_use and seq >= self.ledger.state.seq:
            self.ledger = replace(self.ledger, facts=())
