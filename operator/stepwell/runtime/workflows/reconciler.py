"""Keeps each Workflow's status: whether it is valid, which versions can be started, and where its triggers are."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from stepwell.api import limits
from stepwell.api.conditions import condition
from stepwell.api.durations import format_time, parse_duration
from stepwell.api.names import WORKFLOW, Ref, revision, status_of
from stepwell.api.values import Object, as_message
from stepwell.engine.definition.problems import summarise
from stepwell.engine.definition.warnings.children import child_names
from stepwell.engine.definition.workflow import Compiled, fingerprint_of
from stepwell.engine.plan.plan import Plan
from stepwell.runtime.services import Services
from stepwell.runtime.store import ConflictError, NotFoundError, StoreError
from stepwell.runtime.work_queue import WorkQueue, logging_retries
from stepwell.runtime.workflows.triggers import fire, next_slot, trigger_statuses
from stepwell.runtime.workflows.warnings import workflow_warnings

logger = logging.getLogger("stepwell")
_LISTED_ERRORS = 100
_TICK_WAIT = parse_duration("10s")


@dataclass(eq=False)
class KnownWorkflow:
    ref: Ref
    newest: Object
    edits: list[Object] = field(default_factory=list)
    """Every one is kept until it is stored, not just the last: each may be a version that a run asks for later."""
    skipped_slots: Counter[str] = field(default_factory=Counter)
    """By trigger, since this operator began to lead."""
    children: Sequence[str] = ()
    """The Workflows that its steps start."""

    def see(self, workflow: Object) -> None:
        self.newest = max(self.newest, workflow, key=revision)


class WorkflowReconciler:
    def __init__(self, services: Services) -> None:
        self._services = services
        self.known: dict[tuple[str, str], KnownWorkflow] = {}
        self._successes: dict[tuple[str, str], dict[str, str]] = {}
        self._parents: dict[tuple[str, str], set[KnownWorkflow]] = {}
        self._queue: WorkQueue[KnownWorkflow] = WorkQueue(
            services.tasks,
            self._reconcile,
            logging_retries(lambda known: f"update Workflow {known.ref.namespace}/{known.ref.name}"),
            self._set_timer,
        )

    def observe(self, workflow: Object) -> None:
        ref = Ref.of(workflow)
        if (known := self.known.get((ref.namespace, ref.name))) and known.ref != ref:
            self.forget(known.ref)
        known = self.known.setdefault((ref.namespace, ref.name), KnownWorkflow(ref, workflow))
        known.see(workflow)
        if not known.edits or revision(known.edits[-1]) != revision(workflow):
            known.edits.append(workflow)
        self._queue.add(known)
        self._look_at_parents(known)

    def look_at(self, namespace: str, name: str) -> None:
        """A trigger has ticked, or its CronJob has changed."""
        if known := self.known.get((namespace, name)):
            self._queue.add(known)

    def note_success(self, run: Object, at: int) -> None:
        if slot := run["spec"].get("schedule"):
            key = run["metadata"]["namespace"], run["spec"]["workflow"]
            latest = self._successes.setdefault(key, {})
            if (time := format_time(at, "seconds")) > latest.get(slot["trigger"], ""):
                latest[slot["trigger"]] = time
                self.look_at(*key)

    def forget(self, ref: Ref) -> None:
        if (known := self.known.get((ref.namespace, ref.name))) and known.ref == ref:
            del self.known[ref.namespace, ref.name]
            self._successes.pop((ref.namespace, ref.name), None)
            self._queue.remove(known)
            self._note_children(known, ())
            self._look_at_parents(known)

    async def sweep(self) -> None:
        before = [known.ref for known in self.known.values()]
        listed = {Ref.of(workflow) async for workflow in self._services.store.scan(WORKFLOW, metadata_only=True)}
        for ref in set(before) - listed:
            self.forget(ref)

    def close(self) -> None:
        self.known.clear()
        self._parents.clear()
        self._queue.close()

    def _look_at_parents(self, child: KnownWorkflow) -> None:
        """Their warnings say whether the child exists."""
        for parent in self._parents.get((child.ref.namespace, child.ref.name), ()):
            self.look_at(parent.ref.namespace, parent.ref.name)

    def _note_children(self, parent: KnownWorkflow, children: Sequence[str]) -> None:
        for key in ((parent.ref.namespace, name) for name in parent.children):
            self._parents.get(key, set()).discard(parent)
            if not self._parents.get(key):
                self._parents.pop(key, None)
        parent.children = children
        for name in children:
            self._parents.setdefault((parent.ref.namespace, name), set()).add(parent)

    async def _warnings(self, known: KnownWorkflow, workflow: Object, compiled: Compiled) -> Object:
        """The field of the status, which is left out while it is empty."""

        def seen(name: str) -> Object | None:
            child = self.known.get((known.ref.namespace, name))
            return child.newest if child else None

        self._note_children(known, child_names(compiled.plan) if compiled.plan else ())
        warnings = await workflow_warnings(
            self._services.store, self._services.decision_runner, workflow, compiled, seen
        )
        return {"warnings": [each.as_status() for each in warnings[:_LISTED_ERRORS]]} if warnings else {}

    def _set_timer(self, known: KnownWorkflow) -> None:
        """No tick comes for a time that daylight saving skips, nor while the CronJob controller is down."""
        slot = next_slot(known.newest) if self._services.shard.is_first else None
        if slot is None or known.newest["status"].get("errors"):
            self._queue.cancel_timer(known)
        else:
            self._queue.add_after(known, max(slot + _TICK_WAIT - self._services.clock(), 1000) / 1000)

    async def _reconcile(self, known: KnownWorkflow) -> None:
        if not self._services.shard.is_first:
            await self._add_successes(known)
            return
        count, now = len(known.edits), self._services.clock()
        # A stale status would fire a slot again, whose first run retention may have deleted.
        if (slot := next_slot(known.newest)) is not None and slot <= now and not await self._reread(known):
            return
        try:
            await self._update(known, known.newest, known.edits[:count], now)
        except NotFoundError:
            del known.edits[:count]  # It, or its namespace, is being deleted.
            await self._reread(known)
        except StoreError as error:
            if await self._reread(known):
                if not isinstance(error, ConflictError):
                    await self._show_stalled(known, error)
                raise
        else:
            del known.edits[:count]

    async def _add_successes(self, known: KnownWorkflow) -> None:
        """All that a shard other than the first writes in a Workflow."""
        count, workflow = len(known.edits), known.newest
        earlier = list(trigger_statuses(workflow).values())
        if (triggers := [self._with_success(known.ref, trigger) for trigger in earlier]) != earlier:
            try:
                status = workflow["status"] | {"triggers": triggers}
                known.see(await self._services.store.write_status(WORKFLOW, workflow, status))
            except (ConflictError, NotFoundError):
                if await self._reread(known) and known.newest is not workflow:
                    self._queue.add(known)
                    return
        del known.edits[:count]

    async def _reread(self, known: KnownWorkflow) -> bool:
        current = await self._services.store.get_same(WORKFLOW, known.ref)
        if current is None:
            self.forget(known.ref)
            return False
        known.see(current)
        return True

    async def _update(self, known: KnownWorkflow, workflow: Object, edits: list[Object], now: int) -> None:
        ref, before = known.ref, status_of(workflow)
        versions = await self._versions(ref, before, [*edits, workflow])
        compiled = await self._services.definitions.compile(ref.namespace, workflow["spec"])
        problems, earlier = compiled.problems, trigger_statuses(workflow)
        reason, message = ("Invalid", summarise(problems)) if problems else ("Valid", "runs can start")
        triggers, refusal = list(earlier.values()), None
        if "deletionTimestamp" in workflow["metadata"]:
            triggers = []
        elif compiled.plan and not problems:
            fired = await fire(self._services, workflow, compiled.plan, now)
            triggers = [self._with_success(ref, trigger) for trigger in fired]
            # Slots are run and counted even if their CronJobs are refused: the timer needs no tick.
            if (triggers or earlier) and (refusal := await self._sync(workflow, compiled.plan)):
                reason, message = _stalled(refusal)
        status = {
            "observedGeneration": workflow["metadata"]["generation"],
            "fingerprint": fingerprint_of(workflow["spec"]),
            "conditions": [self._readiness(before, reason, message)],
            "errors": [problem.as_status() for problem in problems[:_LISTED_ERRORS]],
            **await self._warnings(known, workflow, compiled),
            "versions": versions,
            "triggers": triggers,
        }
        if status != before:
            known.see(await self._services.store.write_status(WORKFLOW, workflow, status))
        for trigger in triggers:
            counted = earlier.get(trigger["name"], {}).get("skippedSlots", 0)
            known.skipped_slots[trigger["name"]] += trigger["skippedSlots"] - counted
        if status["observedGeneration"] != before.get("observedGeneration"):
            logger.info("Workflow checked: %s", message, extra={"namespace": ref.namespace, "workflow": ref.name})
        if refusal:
            raise refusal

    async def _sync(self, workflow: Object, plan: Plan) -> StoreError | None:
        try:
            if self._services.cron_sync:
                await self._services.cron_sync.sync(workflow, plan.spec.triggers)
        except ConflictError:
            self.look_at(workflow["metadata"]["namespace"], workflow["metadata"]["name"])
        except StoreError as error:
            return error
        return None

    async def _versions(self, ref: Ref, before: Object, edits: list[Object]) -> list[Object]:
        definitions, versions = self._services.definitions, list(before.get("versions", []))
        for generation, spec in {edit["metadata"]["generation"]: edit["spec"] for edit in edits}.items():
            compiled = await definitions.compile(ref.namespace, spec)
            await definitions.pin(ref, compiled)
            if not compiled.problems and (label := spec.get("version")):
                versions.append({"version": label, "fingerprint": fingerprint_of(spec), "generation": generation})
        latest = {entry["version"]: entry for entry in sorted(versions, key=lambda entry: entry["generation"])}
        return sorted(latest.values(), key=lambda entry: -entry["generation"])[: limits.KEPT_VERSIONS]

    def _with_success(self, ref: Ref, trigger: Object) -> Object:
        seen = self._successes.get((ref.namespace, ref.name), {}).get(trigger["name"], "")
        return trigger | {"lastSuccess": seen} if seen > trigger.get("lastSuccess", "") else trigger

    async def _show_stalled(self, known: KnownWorkflow, error: StoreError) -> None:
        before = status_of(known.newest)
        ready = self._readiness(before, *_stalled(error))
        if before.get("conditions") != [ready]:
            known.see(await self._services.store.write_status(WORKFLOW, known.newest, before | {"conditions": [ready]}))

    def _readiness(self, before: Object, reason: str, message: str) -> Object:
        ready = condition("Ready", reason == "Valid", reason, message, self._services.clock())
        for earlier in before.get("conditions", []):
            if (earlier["type"], earlier["status"]) == (ready["type"], ready["status"]):
                ready["lastTransitionTime"] = earlier["lastTransitionTime"]
        return ready


def _stalled(error: StoreError) -> tuple[str, str]:
    return "Stalled", as_message(f"the cluster refuses what it needs: {error}")
