"""Starts the runs that a Workflow's triggers are due. A tick only says when to look; the schedule says what is due."""

import contextlib
import logging
from functools import partial

from stepwell.api.durations import format_time, parse_time
from stepwell.api.names import RUN, WORKFLOW, Ref, created_at, status_of
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.triggers import due, run_for
from stepwell.runtime.services import Services
from stepwell.runtime.store import AlreadyExistsError

logger = logging.getLogger("stepwell")


def trigger_statuses(workflow: Object) -> dict[str, Object]:
    return {entry["name"]: entry for entry in status_of(workflow).get("triggers", [])}


def next_slot(workflow: Object) -> int | None:
    slots = [parse_time(entry["nextSlot"]) for entry in trigger_statuses(workflow).values() if "nextSlot" in entry]
    return min(slots, default=None)


async def fire(services: Services, workflow: Object, plan: Plan, now: int) -> list[Object]:
    """Returns the triggers' statuses. Until those are stored, doing this again finds the same runs by name."""
    ref, before = Ref.of(workflow), trigger_statuses(workflow)
    is_first_look = workflow["metadata"]["generation"] == 1 and "observedGeneration" not in status_of(workflow)
    known_since = created_at(workflow) if is_first_look else now
    calculate = partial(services.decision_runner.run, ref.namespace, plan.fingerprint)
    statuses = []
    for name, trigger in plan.triggers.items():
        found = await calculate(partial(due, ref, trigger, before.get(name, {}), now, known_since))
        for slot in found.slots:
            run = run_for(workflow, trigger, slot)
            with contextlib.suppress(AlreadyExistsError):
                await services.store.create(RUN, run)
                where = {"namespace": ref.namespace, "workflow": ref.name, "run": run["metadata"]["name"]}
                logger.info("trigger %s fired for %s", name, run["spec"]["schedule"]["time"], extra=where)
        statuses.append(found.status)
    return statuses


async def is_slot_open(services: Services, namespace: str, workflow: str, slot: Object) -> bool:
    status = trigger_statuses(await services.store.get(WORKFLOW, namespace, workflow) or {}).get(slot["trigger"], {})
    return "nextSlot" in status and status["nextSlot"] <= slot["time"] <= format_time(services.clock(), "seconds")
