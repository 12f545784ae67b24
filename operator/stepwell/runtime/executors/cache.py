"""Keeps the outputs of steps that have a `cache` in WorkflowBlobs, one for each Workflow, step and key."""

import asyncio
import json
import logging
from collections.abc import Iterable, Sequence

from stepwell.api.durations import format_time, parse_time
from stepwell.api.names import BLOB, BLOB_LABEL, GROUP, STEP_LABEL, WORKFLOW, WORKFLOW_LABEL, Ref, generated_name
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.steps import Step
from stepwell.api.values import Object, to_json
from stepwell.engine.plan.plan import OK, Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.plan.workspace import writes_workspace
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.rules.lookup import planned
from stepwell.engine.state.facts import AnyFact, StepSucceeded
from stepwell.engine.state.reports import Cached
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import CACHED, StepState
from stepwell.runtime.services import Services
from stepwell.runtime.storage.packing import UnreadableError, pack, unpack
from stepwell.runtime.store import AlreadyExistsError, StoreError
from stepwell.runtime.tasks import backoff_seconds

logger = logging.getLogger("stepwell")
_EXPIRES = f"{GROUP}/expires"
_TRIES = 3
_WRITES_AT_ONCE = 8


class Cache:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._unwritten: dict[tuple[str, str], Object] = {}
        """By namespace and name. The next holder of a step's permit looks before the write is done."""
        self._writing = asyncio.Semaphore(_WRITES_AT_ONCE)

    async def look_up(self, attempt: Attempt) -> Cached | None:
        preflight, namespace = attempt.preflight, attempt.run.namespace
        # An entry holds no files, so a Job that may leave some always runs.
        if preflight is None or preflight.cache_key is None or writes_workspace(attempt.step.job, attempt.workspace):
            return None
        name = _name(attempt.workflow, attempt.step.name, preflight.cache_key)
        blob = self._unwritten.get((namespace, name)) or await self._services.store.get(BLOB, namespace, name)
        try:
            entry = json.loads(unpack(blob["spec"]["data"])) if blob else None
            if entry is None or (preflight.max_age and self._services.clock() >= entry["at"] + preflight.max_age):
                return None
            # After an edit, a result that the step would refuse must not fail every run until it expires.
            fits = entry["event"] in (OK, *attempt.step.events) and entry["schema"] == attempt.step.output_schema
            return Cached(entry["output"], entry["event"]) if fits else None
        except (UnreadableError, ValueError, KeyError, TypeError):
            logger.warning("the cache entry in WorkflowBlob %s is damaged, and will be replaced", name)
            return None

    def keep(self, run: Ref, plan: Plan, state: RunState, stored: Sequence[AnyFact]) -> None:
        fresh = [fact.step for fact in stored if isinstance(fact, StepSucceeded)]
        # What can be undone is safe to reuse only once its run has succeeded.
        self._keep(run, plan, state, fresh, undoable=False)
        if state.phase is RunPhase.SUCCEEDED:
            self._keep(run, plan, state, state.steps, undoable=True)

    def _keep(self, run: Ref, plan: Plan, state: RunState, names: Iterable[str], undoable: bool) -> None:
        for name in names:
            step, workflow = state.step(name), state.started.workflow
            is_own_result = step.phase is StepPhase.SUCCEEDED and step.reason != CACHED
            if is_own_result and step.prelude and (key := step.prelude.cache_key) is not None:
                spec = planned(plan, state, name).spec
                if (spec.compensate is not None) == undoable and not writes_workspace(spec.job, plan.spec.workspace):
                    metadata = {"namespace": run.namespace, "name": _name(workflow, name, key)}
                    self._put(_blob(metadata, workflow, spec, step, step.prelude.max_age))

    async def sweep(self) -> None:
        """Delete the entries that have expired, and those whose Workflow no longer caches that step."""
        store, now = self._services.store, self._services.clock()
        steps: dict[tuple[str, str], set[str]] = {}
        async for blob in store.scan(BLOB, label=f"{BLOB_LABEL}=cache", metadata_only=True):
            ref, labels = Ref.of(blob), blob["metadata"]["labels"]
            if (owner := (ref.namespace, labels.get(WORKFLOW_LABEL, ""))) not in steps:
                steps[owner] = _cached_steps(await store.get(WORKFLOW, *owner) if owner[1] else None)
            if labels.get(STEP_LABEL) not in steps[owner] or _has_expired(blob, now):
                await store.delete(BLOB, ref.namespace, ref.name, ref.uid)

    def _put(self, blob: Object) -> None:
        address = blob["metadata"]["namespace"], blob["metadata"]["name"]
        if address not in self._unwritten:
            self._services.tasks.spawn(self._write(address))
        self._unwritten[address] = blob

    async def _write(self, address: tuple[str, str]) -> None:
        written = None
        async with self._writing:
            while written is not self._unwritten[address]:
                await self._try_to_store(written := self._unwritten[address])
        del self._unwritten[address]

    async def _try_to_store(self, blob: Object) -> None:
        """A lost entry costs only the work of making it again, so a refusal does not hold the run up."""
        store, metadata = self._services.store, blob["metadata"]
        for tries in range(1, _TRIES + 1):
            try:
                try:
                    await store.create(BLOB, blob)
                except AlreadyExistsError:
                    await store.delete(BLOB, metadata["namespace"], metadata["name"])
                    await store.create(BLOB, blob)
                return
            except StoreError as error:
                if tries == _TRIES:
                    logger.warning("cannot cache the output of step %s: %s", metadata["labels"][STEP_LABEL], error)
                    return
                await asyncio.sleep(backoff_seconds(tries))


def _name(workflow: str, step: str, key: str) -> str:
    return generated_name(f"cache-{workflow}", workflow, parse_step(step).declared, key)


def _blob(metadata: Object, workflow: str, step: Step, success: StepState, max_age: int | None) -> Object:
    assert success.finished_at is not None
    entry = {"at": success.finished_at, "event": success.event, "output": success.output, "schema": step.output_schema}
    labels = {BLOB_LABEL: "cache", WORKFLOW_LABEL: workflow, STEP_LABEL: parse_step(step.name).declared}
    annotations = {_EXPIRES: format_time(success.finished_at + max_age)} if max_age else {}
    return {
        "metadata": metadata | {"labels": labels, "annotations": annotations},
        "spec": {"data": pack(to_json(entry).encode())},
    }


def _cached_steps(workflow: Object | None) -> set[str]:
    spec = workflow["spec"] if workflow else {}
    return {step.get("name") for step in (*spec.get("steps", ()), *spec.get("finally", ())) if step.get("cache")}


def _has_expired(blob: Object, now: int) -> bool:
    expires = (blob["metadata"].get("annotations") or {}).get(_EXPIRES)
    try:
        return expires is not None and parse_time(expires) <= now
    except ValueError:
        return True
