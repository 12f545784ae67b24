"""`stepwell backfill`: creates runs for a trigger's past scheduled times, named as the trigger would name them."""

from datetime import date, datetime, timedelta
from itertools import islice, takewhile

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.names import RUN, status_of
from stepwell.api.run import RunPhase
from stepwell.api.times import parse_zone
from stepwell.api.values import Object
from stepwell.cli.errors import UsageError
from stepwell.cli.output.terminal import print_err
from stepwell.client import Client
from stepwell.client.errors import translated
from stepwell.engine.definition.problems import WarningCode, suggest, summarise
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.plan.plan import PlannedTrigger
from stepwell.engine.triggers import run_for
from stepwell.runtime.services import system_clock


async def backfill(
    client: Client,
    name: str,
    first: str,
    last: str,
    trigger: str | None,
    limit: int,
    priority: int | None,
    dry_run: bool,
) -> None:
    workflow = await client.workflow(name)
    chosen = _choose(workflow, trigger)
    for slot in _scheduled_times(chosen, first, last, limit):
        run = run_for(workflow, chosen, slot)
        run["spec"]["backfill"] = True
        if priority is not None:
            run["spec"]["priority"] = priority
        result = await _create(client, run, dry_run)
        print(f"{run['spec']['schedule']['time']}  workflowrun/{run['metadata']['name']} {result}", flush=True)


def _choose(workflow: Object, wanted: str | None) -> PlannedTrigger:
    # The operator may have actions that this command does not know, so only the triggers are judged here.
    compiled = compile_workflow(workflow["spec"], SIGNATURES)
    problems = [each for each in compiled.problems if compiled.plan is None or each.path[1] == "triggers"]
    if compiled.plan is None or problems:
        raise UsageError(f"the Workflow is not valid: {summarise(problems)}")
    for warning in compiled.warnings:
        if warning.code in (WarningCode.TODAY_IN_SCHEDULE, WarningCode.ODD_SCHEDULE):
            print_err(f"warning: {warning}")
    triggers = compiled.plan.triggers
    if not triggers:
        raise UsageError("the Workflow has no triggers, and so no slots; add one, with `suspend: true` if need be")
    if wanted is None and len(triggers) > 1:
        raise UsageError(f"the Workflow has several triggers ({', '.join(triggers)}); choose one with --trigger")
    if wanted is not None and wanted not in triggers:
        raise UsageError(f"--trigger {wanted!r} is not a trigger of the Workflow; {suggest(wanted, triggers)}")
    return triggers[wanted or next(iter(triggers))]


def _scheduled_times(trigger: PlannedTrigger, first: str, last: str, limit: int) -> list[int]:
    start, end = _time("--from", first, trigger), _time("--to", last, trigger)
    if end < start:
        raise UsageError("--to is before --from; swap them")
    end = min(end, system_clock())
    times = list(islice(takewhile(lambda slot: slot <= end, trigger.schedule.after(start - 1)), limit + 1))
    if len(times) > limit:
        raise UsageError(
            f"that is over {limit} slots, whose runs would all be created at once; narrow it, or raise --limit"
        )
    if not times:
        print(f"trigger {trigger.spec.name} has no past slot from {first} to {last}")
    return times


def _time(flag: str, text: str, trigger: PlannedTrigger) -> int:
    try:
        time = datetime.fromisoformat(text)
        if flag == "--to" and _is_date(text):
            time += timedelta(days=1, seconds=-1)
        if not 1970 < time.year < 9999:
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise UsageError(f"{flag} {text!r} is not a time; write it like 2030-01-31 or 2030-01-31T08:00:00Z") from None
    return int((time if time.tzinfo else time.replace(tzinfo=parse_zone(trigger.spec.time_zone))).timestamp() * 1000)


def _is_date(text: str) -> bool:
    try:
        return bool(date.fromisoformat(text))
    except ValueError:
        return False


async def _create(client: Client, run: Object, dry_run: bool) -> str:
    """A run that was skipped did nothing, so it gives up its name and its slot."""
    name = run["metadata"]["name"]
    if dry_run:
        found = await client.records.live(client.namespace, name)
        return "exists" if found and status_of(found).get("phase") != RunPhase.SKIPPED else "would be created"
    stored = await client.create(run)
    if not stored["created"] and stored["phase"] == RunPhase.SKIPPED:
        with translated():
            await client.cluster.store.delete(RUN, client.namespace, name, stored["uid"])
        stored = await client.create(run)
    return "created" if stored["created"] else "exists"
