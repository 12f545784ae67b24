"""Finds the schedules that hardly anyone means, and the places where a scheduled run reads the clock for its slot."""

import re
from collections.abc import Iterator, Sequence

from stepwell.api.values import Path
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.plan.plan import Plan

_FIELDS = (("minute", 60), ("hour", 24), ("day", 31), ("month", 12), ("weekday", 7))
_STEPPED = re.compile(r"(\w+)-(\w+)/(\d+)")
_SELECTS_DATA = frozenset({"url", "query", "params", "args", "env", "forEach", "cache", "idempotencyKey"})
_FROM_SLOT = {
    "today": "schedule == null ? today : schedule.time.substring(0, 10)",
    "now": "schedule == null ? now : schedule.time",
}


def odd_schedules(plan: Plan) -> Iterator[Problem]:
    for index, trigger in enumerate(plan.spec.triggers):
        if planned := plan.triggers.get(trigger.name):
            for message in _oddities(planned.schedule.fields):
                yield Problem(("spec", "triggers", index, "schedule"), WarningCode.ODD_SCHEDULE, message)


def _oddities(fields: Sequence[str]) -> Iterator[str]:
    for field, (unit, size) in zip(fields, _FIELDS, strict=True):
        for first, last, step in _STEPPED.findall(field):
            width = int(last) - int(first) if first.isdigit() and last.isdigit() else size
            # Every 60 minutes is once an hour, as its author meant.
            if int(step) > width and int(step) != size:
                yield (
                    f"a step of {step} is wider than the range {first}-{last}, so it matches {unit} {first} alone; "
                    "a step starts again with its field, so list the times, in several triggers if need be"
                )
    if fields[2] != "*" and fields[4] != "*":
        yield (
            "with both a day of the month and a weekday, cron fires when either one matches; "
            "make one of them `*`, and test the other in a step's `when`, or use two triggers if you mean either"
        )


def present_day_reads(plan: Plan, expressions: Sequence[tuple[Path, Expression]]) -> Iterator[Problem]:
    if not plan.triggers:
        return
    variables = [(path, {read[0] for read in each.outline.reads}) for path, each in expressions]
    knows_slots = any("schedule" in names for _, names in variables)
    for path, names in variables:
        for name in _FROM_SLOT:
            if name in names and "schedule" not in names and _wants_slot(plan, path, name, knows_slots):
                message = (
                    f"`{name}` is when the run starts, so a late run, and each run of a backfill, gets the present "
                    f"and not its slot; write `{_FROM_SLOT[name]}`"
                )
                yield Problem(path, WarningCode.TODAY_IN_SCHEDULE, message)


def _wants_slot(plan: Plan, path: Path, variable: str, knows_slots: bool) -> bool:
    if path[1] == "input":
        is_used = any(trigger.input.get(str(path[2])) is None for trigger in plan.spec.triggers)
        return is_used and (variable == "today" or not knows_slots)
    # `now` is also the right stamp for a record, and what an age is measured from.
    return variable == "today" or (not knows_slots and (path[1] == "triggers" or not _SELECTS_DATA.isdisjoint(path)))
