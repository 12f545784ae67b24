"""Checks and compiles a Workflow's triggers, so that none can start a run that is bound to be refused."""

from collections.abc import Mapping, Sequence

from stepwell.api.times import parse_zone
from stepwell.api.triggers import Trigger
from stepwell.api.values import Object, Path
from stepwell.engine.definition.problems import Code, suggest
from stepwell.engine.definition.sites import Site
from stepwell.engine.definition.steps import written_mismatches
from stepwell.engine.expressions.templates import has_templates
from stepwell.engine.plan.cron import Schedule
from stepwell.engine.plan.plan import PlannedInput, PlannedTrigger


def compile_triggers(
    triggers: Sequence[Trigger], inputs: Mapping[str, PlannedInput], site: Site
) -> dict[str, PlannedTrigger]:
    planned, names = {}, set()
    for index, trigger in enumerate(triggers):
        path = ("spec", "triggers", index)
        if trigger.name in names:
            site.report((*path, "name"), Code.INVALID_FIELD, f"the name {trigger.name!r} is used twice; rename one")
        names.add(trigger.name)
        given = site.tree(trigger.input, (*path, "input"))
        _check_input(given, inputs, (*path, "input"), site)
        if schedule := _schedule(trigger, path, site):
            planned[trigger.name] = PlannedTrigger(trigger, schedule, given)
    return planned


def _schedule(trigger: Trigger, path: Path, site: Site) -> Schedule | None:
    try:
        zone = parse_zone(trigger.time_zone)
    except ValueError as error:
        site.report((*path, "timeZone"), Code.INVALID_SCHEDULE, str(error))
        zone = parse_zone("Etc/UTC")
    try:
        return Schedule(trigger.schedule, zone)
    except ValueError as error:
        site.report((*path, "schedule"), Code.INVALID_SCHEDULE, str(error))
        return None


def _check_input(given: Object, inputs: Mapping[str, PlannedInput], path: Path, site: Site) -> None:
    for name, wanted in inputs.items():
        if wanted.required and given.get(name) is None:
            site.report(path, Code.INVALID_INPUT, f"input {name!r} is required; give it here, or give it a default")
    for name, value in given.items():
        if name not in site.inputs:
            message = f"{name!r} is not in spec.input; {suggest(name, site.inputs)}"
            site.report((*path, name), Code.UNKNOWN_INPUT, message)
        elif name in inputs and value is not None and not has_templates(value):
            for mismatch in written_mismatches(inputs[name].schema, value, name):
                site.report((*path, name), Code.INVALID_INPUT, f"{mismatch}; change the value or spec.input")
