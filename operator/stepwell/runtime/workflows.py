"""Keeps each Workflow's status: whether it is valid, and which earlier versions can still be started."""

import logging
from functools import partial

from stepwell.api import limits
from stepwell.api.conditions import condition
from stepwell.api.names import WORKFLOW, Ref, revision
from stepwell.api.values import Object, as_message
from stepwell.engine.definition.problems import Problem, summarise
from stepwell.engine.definition.workflow import fingerprint_of
from stepwell.runtime.ports import ConflictError, StoreError
from stepwell.runtime.services import Services
from stepwell.runtime.tasks import persistently

logger = logging.getLogger("stepwell")
_LISTED_ERRORS = 100


class WorkflowKeeper:
    def __init__(self, services: Services) -> None:
        self._services = services
        # Every edit is kept, not just the last: each may be a version that a run asks for later.
        self._edits: dict[Ref, list[Object]] = {}

    def observe(self, workflow: Object) -> None:
        ref = Ref.of(workflow)
        if ref not in self._edits:
            self._services.tasks.spawn(self._work(ref))
        self._edits.setdefault(ref, []).append(workflow)

    async def _work(self, ref: Ref) -> None:
        try:
            while self._edits[ref]:
                await persistently(f"update Workflow {ref.namespace}/{ref.name}", partial(self._settle, ref))
        finally:
            del self._edits[ref]

    async def _settle(self, ref: Ref) -> None:
        store, edits = self._services.store, self._edits[ref]
        seen = sorted(edits, key=revision)
        try:
            status = await self._status(seen)
            if status != seen[-1].get("status"):
                await store.write_status(WORKFLOW, seen[-1], status)
                where = {"namespace": ref.namespace, "workflow": ref.name}
                logger.info("Workflow checked: %s", status["conditions"][0]["message"], extra=where)
        except StoreError as error:
            current = await store.get(WORKFLOW, ref.namespace, ref.name)
            if current is not None and Ref.of(current) == ref:
                if revision(current) > revision(seen[-1]):
                    edits.append(current)
                if isinstance(error, ConflictError):
                    return
                await self._show_stalled(current, error)
                raise
        del edits[: len(seen)]

    async def _show_stalled(self, workflow: Object, error: StoreError) -> None:
        before = workflow.get("status") or {}
        ready = self._readiness(before, "Stalled", as_message(f"the definition cannot be stored: {error}"))
        if before.get("conditions") != [ready]:
            await self._services.store.write_status(WORKFLOW, workflow, before | {"conditions": [ready]})

    async def _status(self, edits: list[Object]) -> Object:
        newest = edits[-1]
        before = newest.get("status") or {}
        versions = list(before.get("versions", []))
        problems: list[Problem] = []
        for edit in edits:
            problems = (await self._services.definitions.pin(edit)).problems
            if not problems and (label := edit["spec"].get("version")):
                generation = edit["metadata"]["generation"]
                versions.append(
                    {"version": label, "fingerprint": fingerprint_of(edit["spec"]), "generation": generation}
                )
        latest = {entry["version"]: entry for entry in sorted(versions, key=lambda entry: entry["generation"])}
        reason, message = ("Invalid", summarise(problems)) if problems else ("Valid", "runs can start")
        return {
            "observedGeneration": newest["metadata"]["generation"],
            "fingerprint": fingerprint_of(newest["spec"]),
            "conditions": [self._readiness(before, reason, message)],
            "errors": [problem.as_status() for problem in problems[:_LISTED_ERRORS]],
            "versions": sorted(latest.values(), key=lambda entry: -entry["generation"])[: limits.KEPT_VERSIONS],
        }

    def _readiness(self, before: Object, reason: str, message: str) -> Object:
        ready = condition("Ready", reason == "Valid", reason, message, self._services.clock())
        for earlier in before.get("conditions", []):
            if (earlier["type"], earlier["status"]) == (ready["type"], ready["status"]):
                ready["lastTransitionTime"] = earlier["lastTransitionTime"]
        return ready
