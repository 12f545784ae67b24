"""Works out which scheduled times (slots) of a cron trigger are due, and builds the run for each."""

from dataclasses import dataclass
from itertools import islice, takewhile

from stepwell.api import limits
from stepwell.api.durations import format_time, parse_duration, parse_time, to_datetime
from stepwell.api.names import RUN_LABEL, TRIGGER_LABEL, WORKFLOW_LABEL, Ref, generated_name, inherited_labels
from stepwell.api.run import RunSpec
from stepwell.api.values import Object
from stepwell.engine.expressions.templates import has_templates
from stepwell.engine.plan.plan import Plan, PlannedTrigger

ON_TIME = parse_duration("30s")
"""A slot that is noticed later than this counts as missed. It is longer than a change of leader takes."""
CATCH_UP_LIMIT = 100
COUNTED_SLOTS = 100_000
_CRON_JOB_NAME_LENGTH = 52
_STAMP = "%Y%m%d-%H%M"
_FROM_TRIGGER = ("schedule", "input", "version", "parent")


@dataclass(frozen=True)
class Due:
    slots: list[int]
    """To be run, oldest first."""
    status: Object
    """To be stored once those runs exist. Its `nextSlot` is what keeps a slot from being run twice."""


def cron_job_name(workflow: Ref, trigger: str) -> str:
    return generated_name(f"{workflow.name}-{trigger}", workflow.uid, trigger, length=_CRON_JOB_NAME_LENGTH)


def run_name(workflow: str, trigger: str, slot: int) -> str:
    stamp = to_datetime(slot).strftime(_STAMP)
    readable = f"{workflow}-{trigger}"[: limits.NAME_LENGTH - len(stamp) - len("--0123456789abcdef")]
    return generated_name(f"{readable}-{stamp}", workflow, trigger, slot)


def run_for(workflow: Object, trigger: PlannedTrigger, slot: int) -> Object:
    ref, name = Ref.of(workflow), run_name(workflow["metadata"]["name"], trigger.spec.name, slot)
    previous = next(trigger.schedule.back_from(slot - 1), slot)
    start, end = format_time(previous, "seconds"), format_time(slot, "seconds")
    labels = inherited_labels(workflow) | {WORKFLOW_LABEL: ref.name, RUN_LABEL: name, TRIGGER_LABEL: trigger.spec.name}
    spec = {
        "workflow": ref.name,
        "input": fixed_input(trigger),
        "schedule": {"trigger": trigger.spec.name, "time": end, "windowStart": start, "windowEnd": end},
    }
    return {"metadata": {"namespace": ref.namespace, "name": name, "labels": labels}, "spec": spec}


def backfill_problem(name: str, spec: RunSpec, plan: Plan, now: int) -> str | None:
    """Why the run may not be a backfill. That sets the concurrency policy aside, so it is for one run of each slot."""
    trigger = plan.triggers.get(spec.schedule.trigger) if spec.schedule else None
    if spec.schedule is None or trigger is None:
        cause = "its `schedule` names no trigger of the Workflow"
    elif (slot := _past_slot(trigger, spec.schedule.time, now)) is None:
        cause = f"{spec.schedule.time} is not a past slot of trigger {trigger.spec.name!r}"
    else:
        own = run_for({"metadata": {"namespace": "", "name": spec.workflow, "uid": ""}}, trigger, slot)
        wanted = RunSpec.model_validate(own["spec"])
        differing = [field for field in _FROM_TRIGGER if getattr(spec, field) != getattr(wanted, field)]
        differing += ["name"] if name != own["metadata"]["name"] else []
        if not differing:
            return None
        cause = f"its {differing[0]} is not what trigger {trigger.spec.name!r} gives"
    return f"the run is no backfill, since {cause}; use `stepwell backfill`, or remove `backfill`"


def _past_slot(trigger: PlannedTrigger, text: str, now: int) -> int | None:
    try:
        time = parse_time(text)
    except ValueError:
        return None
    return time if 0 < time <= now and next(trigger.schedule.back_from(time), None) == time else None


def fixed_input(trigger: PlannedTrigger) -> Object:
    """Templates are rendered when the run starts, so that an error in one fails a run that people can see."""
    return {key: value for key, value in trigger.input.items() if not has_templates(value)}


def due(workflow: Ref, trigger: PlannedTrigger, before: Object, now: int, known_since: int) -> Due:
    """`before` is the trigger's stored status. A new trigger's slots begin after `known_since`."""
    spec, schedule = trigger.spec, trigger.schedule
    terms = {"schedule": spec.schedule, "timeZone": spec.time_zone}
    status = {"skippedSlots": 0, **before, "name": spec.name, "cronJob": cron_job_name(workflow, spec.name), **terms}
    first_open = status.pop("nextSlot", None)
    if spec.suspend:
        return Due([], status)
    if first_open is None or not terms.items() <= before.items():
        dealt_with = parse_time(before["lastSlot"]) if "lastSlot" in before else 0
        return Due([], status | _next(trigger, max(now if before else known_since, dealt_with)))
    if now < (opens := parse_time(first_open)):
        return Due([], status | {"nextSlot": first_open})
    passed = list(islice(takewhile(lambda slot: slot >= opens, schedule.back_from(now)), COUNTED_SLOTS))
    slots = passed[: CATCH_UP_LIMIT if spec.catch_up == "All" else 1]
    if spec.catch_up == "None":
        slots = [slot for slot in slots if now - slot <= ON_TIME]
    status["skippedSlots"] += len(passed) - len(slots)
    if passed:
        status["lastSlot"] = format_time(passed[0], "seconds")
    if slots:
        status["lastRun"] = run_name(workflow.name, spec.name, slots[0])
    return Due(slots[::-1], status | _next(trigger, now))


def _next(trigger: PlannedTrigger, time: int) -> Object:
    slot = next(trigger.schedule.after(time), None)
    return {} if slot is None else {"nextSlot": format_time(slot, "seconds")}
