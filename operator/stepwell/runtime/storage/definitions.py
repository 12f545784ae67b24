"""Finds the definition that a run asks for, and keeps it in a blob for as long as anything names it."""

import asyncio
import json
from collections.abc import Set
from dataclasses import dataclass
from weakref import WeakValueDictionary

from cachetools import LRUCache

from stepwell.api.durations import parse_duration
from stepwell.api.names import BLOB, BLOB_LABEL, WORKFLOW, Ref, status_of
from stepwell.api.run import RunSpec
from stepwell.api.values import Object, to_json
from stepwell.engine.definition.problems import suggest, summarise
from stepwell.engine.definition.workflow import Compiled, compile_workflow, fingerprint_of
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.replay_history import Source
from stepwell.runtime.ports import Clock, DecisionRunner
from stepwell.runtime.storage.blobs import ensure_blob, read_blob
from stepwell.runtime.storage.packing import UnreadableError, pack, unpack
from stepwell.runtime.storage.workflow_cache import WorkflowCache
from stepwell.runtime.store import Store

SWEEP_GRACE = parse_duration("1h")
_PIN_TRUSTED_FOR = parse_duration("1m")
_CACHED_PLANS = 512
_PREFIX = "definition-"


@dataclass(frozen=True)
class Found:
    compiled: Compiled
    workflow: Object


@dataclass(frozen=True)
class NotFound:
    message: str


async def read_definition(store: Store, namespace: str, fingerprint: str) -> Object:
    source: Object = json.loads(unpack(await read_blob(store, namespace, _PREFIX + fingerprint)))
    if fingerprint_of(source) != fingerprint:
        raise UnreadableError(f"the WorkflowBlob {_PREFIX}{fingerprint} does not match its hash; delete it")
    return source


class Definitions:
    def __init__(self, store: Store, catalog: Catalog, decision_runner: DecisionRunner, clock: Clock) -> None:
        self._store, self._catalog, self._decision_runner, self._clock = store, catalog, decision_runner, clock
        self._reads = WorkflowCache(store, clock)
        self._compiled: LRUCache[str, Compiled] = LRUCache(_CACHED_PLANS)
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        # Both are keyed by namespace and fingerprint.
        self._pinned: dict[tuple[str, str], tuple[str, int]] = {}
        self._unused_since: dict[tuple[str, str], int] = {}

    async def find(self, namespace: str, wanted: RunSpec, at_least: int | None = None) -> Found | NotFound:
        """`at_least` is the version that the Workflow had when the run was created, if that is known."""
        # Read afresh: the watch may not yet have shown an edit that was made before the run.
        workflow = await self._reads.get(namespace, wanted.workflow, at_least)
        if workflow is None:
            return NotFound(f"there is no Workflow {wanted.workflow!r} in namespace {namespace!r}; apply it")
        if wanted.version in (None, workflow["spec"].get("version")):
            return Found(await self.compile(namespace, workflow["spec"]), workflow)
        kept = {entry["version"]: entry["fingerprint"] for entry in status_of(workflow).get("versions", [])}
        if wanted.version not in kept:
            return NotFound(
                f"Workflow {wanted.workflow!r} has no version {wanted.version!r}; {suggest(str(wanted.version), kept)}"
            )
        return Found(await self._load(namespace, kept[wanted.version]), workflow)

    async def compile(self, namespace: str, spec: Object) -> Compiled:
        fingerprint = fingerprint_of(spec)
        async with self._lock(fingerprint):
            return self._compiled.get(fingerprint) or await self._compile(namespace, fingerprint, spec)

    async def of_earlier_run(self, source: Source) -> Compiled:
        if source.definition is not None:
            return await self.compile(source.run.namespace, source.definition)
        return await self._load(source.run.namespace, source.state.started.fingerprint)

    async def plan(self, namespace: str, fingerprint: str) -> Plan:
        """The plan of a run that has started."""
        compiled = await self._load(namespace, fingerprint)
        if compiled.plan is None:
            raise UnreadableError(f"this operator cannot read the run's definition: {summarise(compiled.problems)}")
        return compiled.plan

    async def sweep(self, used_by_runs: Set[tuple[str, str]]) -> None:
        """Delete the blobs that nothing has named for SWEEP_GRACE."""
        used = set(used_by_runs)
        async for workflow in self._store.scan(WORKFLOW):
            kept = status_of(workflow).get("versions", [])
            fingerprints = [fingerprint_of(workflow["spec"]), *(entry["fingerprint"] for entry in kept)]
            used.update((workflow["metadata"]["namespace"], fingerprint) for fingerprint in fingerprints)
        now, unused_since = self._clock(), {}
        self._pinned = {key: pin for key, pin in self._pinned.items() if now - pin[1] < SWEEP_GRACE}
        async for resource in self._store.scan(BLOB, label=f"{BLOB_LABEL}=definition", metadata_only=True):
            blob = Ref.of(resource)
            if (key := (blob.namespace, blob.name.removeprefix(_PREFIX))) in used:
                continue
            unused_since[key] = self._unused_since.get(key, now)
            async with self._lock(key[1]):
                if now - unused_since[key] >= SWEEP_GRACE and key not in self._pinned:
                    await self._store.delete(BLOB, blob.namespace, blob.name, blob.uid)
        self._unused_since = unused_since

    async def pin(self, workflow: Ref, compiled: Compiled) -> None:
        """Make sure that a valid definition's blob exists."""
        if compiled.plan is None or compiled.problems:
            return
        fingerprint = compiled.plan.fingerprint
        async with self._lock(fingerprint):
            # A Workflow with another UID may be in a namespace that was deleted, blobs and all, and made again.
            pinned_for, at = self._pinned.get((workflow.namespace, fingerprint), ("", 0))
            if pinned_for == workflow.uid and self._clock() - at < _PIN_TRUSTED_FOR:
                return
            labels = {BLOB_LABEL: "definition"}
            metadata = {"namespace": workflow.namespace, "name": _PREFIX + fingerprint, "labels": labels}
            await ensure_blob(self._store, metadata, pack(to_json(compiled.plan.source).encode()))
            self._pinned[workflow.namespace, fingerprint] = workflow.uid, self._clock()

    async def _load(self, namespace: str, fingerprint: str) -> Compiled:
        async with self._lock(fingerprint):
            if compiled := self._compiled.get(fingerprint):
                return compiled
            source = await read_definition(self._store, namespace, fingerprint)
            return await self._compile(namespace, fingerprint, source)

    async def _compile(self, namespace: str, fingerprint: str, source: Object) -> Compiled:
        compiled = await self._decision_runner.run(
            namespace, fingerprint, lambda: compile_workflow(source, self._catalog)
        )
        self._compiled[fingerprint] = compiled
        return compiled

    def _lock(self, fingerprint: str) -> asyncio.Lock:
        return self._locks.setdefault(fingerprint, asyncio.Lock())
