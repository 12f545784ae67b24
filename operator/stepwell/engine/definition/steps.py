"""Checks one step, and compiles it into a PlannedStep. The checks of each kind of step are called from here."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from stepwell.api.base import Model
from stepwell.api.durations import sleep_end
from stepwell.api.steps import (
    COMPENSATION_KINDS,
    STEP_KINDS,
    Step,
    StepKind,
    checked_key,
    kind_of,
    kinds_of,
    unchecked_step,
)
from stepwell.api.values import BadValueError, Json, Object, Path
from stepwell.engine.definition.actions import compile_action_input, find_action
from stepwell.engine.definition.composition import check_cache, check_child, compile_for_each
from stepwell.engine.definition.jobs import compile_container
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site
from stepwell.engine.definition.waits import awaited_signal, check_deadline, compile_question
from stepwell.engine.expressions.templates import join_text
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.plan import (
    FAILURE_EVENTS,
    OK,
    REJECTED,
    PlannedRoute,
    PlannedStep,
    Role,
    attempt_timeout,
    variable_name,
)
from stepwell.engine.plan.schemas import Schema
from stepwell.engine.plan.step_path import compensation_of, notification_of
from stepwell.engine.plan.variable_names import ATTEMPT, ITEM_VARIABLES, OUTCOME_VARIABLES


def compile_with_companions(step: Step, role: Role, catalog: Catalog, path: Path, site: Site) -> Iterator[PlannedStep]:
    """The step, and the compensation and the notification that run as steps of their own."""
    _check_kind(step, "a step", STEP_KINDS, path, site)
    yield _compile(step, role, catalog, path, site)
    site = _also_reading(step, _for_items(step, site))
    if step.compensate:
        if step.irreversible:
            message = "a step that can be compensated is not irreversible; remove one of the two"
            site.report((*path, "irreversible"), Code.INVALID_FIELD, message)
        undo, where = as_step(step.compensate, name=compensation_of(step.name)), (*path, "compensate")
        _check_kind(undo, "a compensation", COMPENSATION_KINDS, where, site)
        variables = site.variables if step.for_each is None else (*site.variables, "output")
        yield _compile(undo, Role.CLEANUP, catalog, where, replace(site, is_cleanup=True, variables=variables))
    if step.approval and step.approval.notify:
        notify = as_step(step.approval.notify, name=notification_of(step.name))
        yield _compile(notify, Role.NOTIFICATION, catalog, (*path, "approval", "notify"), site)


def as_step(part: Model, **more: Any) -> Step:
    return unchecked_step(**dict(part), **more)


def _for_items(step: Step, site: Site) -> Site:
    return site if step.for_each is None else replace(site, variables=(*site.variables, *ITEM_VARIABLES))


def _with_outcome(site: Site) -> Site:
    return replace(site, variables=(*site.variables, *OUTCOME_VARIABLES))


def _also_reading(step: Step, site: Site) -> Site:
    own = variable_name(step.name)
    return replace(site, may_read_step=lambda name: name == own or site.may_read_step(name))


def _check_kind(step: Step, subject: str, allowed: tuple[str, ...], path: Path, site: Site) -> None:
    kinds = kinds_of(step)
    if len(kinds) != 1:
        message = f"{subject} needs exactly one of {', '.join(allowed)}; it has {' and '.join(kinds) or 'none'}"
        site.report(path, Code.INVALID_FIELD, message)


def _compile(step: Step, role: Role, catalog: Catalog, path: Path, whole: Site) -> PlannedStep:
    site, kind = _for_items(step, replace(whole, variables=(*whole.variables, ATTEMPT))), kind_of(step)
    for check in (check_deadline, check_child, check_cache):
        check(step, path, site)
    if step.idempotency_key is not None and kind not in (StepKind.ACTION, StepKind.JOB, StepKind.EXTERNAL):
        message = "only actions, Jobs and workers are given a key; remove it"
        site.report((*path, "idempotencyKey"), Code.INVALID_FIELD, message)
    signature = None if step.action is None else find_action(step.action, catalog, (*path, "action"), site)
    given, input_path = step.with_ or {}, (*path, "with")
    return PlannedStep(
        spec=step,
        kind=kind,
        role=role,
        path=path,
        awaits=awaited_signal(step),
        question=compile_question(step, path, site),
        idempotency_key=_text(step.idempotency_key, checked_key, (*path, "idempotencyKey"), site),
        signature=signature,
        for_each=compile_for_each(step, path, whole),
        concurrency_key=_text(
            step.concurrency.key if step.concurrency else None, checked_key, (*path, "concurrency", "key"), site
        ),
        cache_key=_text(step.cache.key if step.cache else None, checked_key, (*path, "cache", "key"), site),
        when=whole.condition(step.when, (*path, "when")),
        input=compile_action_input(given, signature, input_path, site) if signature else site.tree(given, input_path),
        container=compile_container(step.job, (*path, "job"), site) if step.job else None,
        sleep=_text(step.sleep, lambda text: sleep_end(text, 0), (*path, "sleep"), site),
        timeout=attempt_timeout(step),
        retry_when=_with_outcome(site).condition(step.retry.when, (*path, "retry", "when")),
        output_schema=compile_schema(step.output_schema, (*path, "outputSchema"), site),
        routes=_routes(step, path, _with_outcome(whole)),
    )


def compile_schema(source: Object | None, path: Path, site: Site) -> Schema | None:
    try:
        return None if source is None else Schema(source)
    except BadValueError as error:
        site.report((*path, *error.path), Code.INVALID_SCHEMA, f"this {error.problem}")
        return None


def written_mismatches(schema: Schema, value: Json, name: str) -> list[str]:
    """How a value in the definition itself would fail its schema, once its defaults are filled in."""
    try:
        return schema.mismatches(schema.complete(value), (name,))
    except BadValueError as error:
        return [error.describe(name)]


def _text(text: str | None, parse: Callable[[str], object], path: Path, site: Site) -> Json:
    """A template that gives text. Fixed text is checked at once."""
    if text is not None and "{{" not in text:
        try:
            parse(text)
        except ValueError as error:
            site.report(path, Code.INVALID_FIELD, str(error))
    return site.tree(text, path, join_text)


def _routes(step: Step, path: Path, site: Site) -> tuple[PlannedRoute, ...]:
    own = variable_name(step.name)
    route_site = _also_reading(step, site)
    known = dict.fromkeys((OK, *FAILURE_EVENTS, *([REJECTED] if step.approval else []), *step.events))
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
