"""Checks and compiles one step."""

from dataclasses import replace

from stepwell.api.durations import parse_duration
from stepwell.api.values import BadValueError, Json, Object, Path
from stepwell.api.workflow import STEP_KINDS, Step
from stepwell.engine.catalog import Catalog
from stepwell.engine.definition.actions import compile_action_input, find_action
from stepwell.engine.definition.jobs import compile_container
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site
from stepwell.engine.expressions.templates import join_text
from stepwell.engine.plan import FAILURE_EVENTS, OK, PlannedRoute, PlannedStep, variable_name
from stepwell.engine.schemas import Schema
from stepwell.engine.variables import OUTCOME_VARIABLES, RUN_VARIABLES

DEFAULT_ACTION_TIMEOUT = "5m"


def compile_step(step: Step, catalog: Catalog, path: Path, site: Site) -> PlannedStep:
    kinds = [kind for kind in STEP_KINDS if getattr(step, kind) is not None]
    if len(kinds) != 1:
        message = f"a step needs exactly one of {', '.join(STEP_KINDS)}; it has {' and '.join(kinds) or 'none'}"
        site.report(path, Code.INVALID_FIELD, message)
    signature = None if step.action is None else find_action(step.action, catalog, (*path, "action"), site)
    given, input_path = step.with_ or {}, (*path, "with")
    outcome_site = replace(site, variables=(*RUN_VARIABLES, *OUTCOME_VARIABLES))
    timeout = step.timeout or (DEFAULT_ACTION_TIMEOUT if step.action else None)
    return PlannedStep(
        spec=step,
        signature=signature,
        when=site.condition(step.when, (*path, "when")),
        input=compile_action_input(given, signature, input_path, site) if signature else site.tree(given, input_path),
        container=compile_container(step.job, (*path, "job"), site) if step.job else None,
        sleep=_sleep(step.sleep, (*path, "sleep"), site),
        timeout=parse_duration(timeout) if timeout else None,
        retry_when=outcome_site.condition(step.retry.when, (*path, "retry", "when")),
        output_schema=compile_schema(step.output_schema, (*path, "outputSchema"), site),
        routes=_routes(step, path, outcome_site),
    )


def compile_schema(source: Object | None, path: Path, site: Site) -> Schema | None:
    try:
        return None if source is None else Schema(source)
    except BadValueError as error:
        site.report((*path, *error.path), Code.INVALID_SCHEMA, f"this {error.problem}")
        return None


def _sleep(text: str | None, path: Path, site: Site) -> Json:
    if text is not None and "{{" not in text:
        try:
            parse_duration(text)
        except ValueError as error:
            site.report(path, Code.INVALID_FIELD, str(error))
    return site.tree(text, path, join_text)


def _routes(step: Step, path: Path, site: Site) -> tuple[PlannedRoute, ...]:
    own = variable_name(step.name)
    route_site = replace(site, may_read_step=lambda name: name == own or site.may_read_step(name))
    known = dict.fromkeys((OK, *FAILURE_EVENTS, *step.events))
    handled = {route.event for route in step.next}
    routes = []
    for index, route in enumerate(step.next):
        if route.event not in known:
            remedy = site.suggest(route.event, known)
            message = f"the step never ends with {route.event!r}; add it to `events`, or {remedy}"
            site.report((*path, "next", index, "event"), Code.UNDECLARED_EVENT, message)
        when = route_site.condition(route.when, (*path, "next", index, "when"))
        reads = when.outline.reads if when else []
        reads_output = any(r[0] == "output" or r[:3] in (("steps", own), ("steps", own, "output")) for r in reads)
        routes.append(PlannedRoute(index, route, when, reads_output))
    for index, event in enumerate(step.events):
        if event in FAILURE_EVENTS:
            site.report((*path, "events", index), Code.INVALID_FIELD, f"{event!r} is built in; remove it from `events`")
        elif event not in handled:
            message = f"no route handles {event!r}; add `{{event: {event}, to: [...]}}` to `next`"
            site.report((*path, "events", index), Code.UNHANDLED_EVENT, message)
    return tuple(routes)
