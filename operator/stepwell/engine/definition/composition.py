"""Checks what is particular to `forEach`, child runs and the cache."""

from stepwell.api import limits
from stepwell.api.names import checked_name
from stepwell.api.steps import Step
from stepwell.api.values import Json, Path
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site
from stepwell.engine.expressions.templates import embedded_expressions
from stepwell.engine.plan.variable_names import ITEM_VARIABLES


def compile_for_each(step: Step, path: Path, site: Site) -> Json:
    given, where = step.for_each, (*path, "forEach")
    if given is None:
        if step.parallelism is not None:
            message = "it limits the items of `forEach`; add that, or remove it"
            site.report((*path, "parallelism"), Code.INVALID_FIELD, message)
        return None
    if step.events:
        message = "items could end with different events; remove `events`, and route on `output`"
        site.report((*path, "events"), Code.INVALID_FIELD, message)
    if isinstance(given, list) and len(given) > limits.ITEMS:
        message = f"{len(given):,} items are over the limit of {limits.ITEMS:,}; use fewer"
        site.report(where, Code.INVALID_FIELD, message)
    elif not isinstance(given, list) and not _is_template(given):
        site.report(where, Code.INVALID_FIELD, 'this must be a list, or one template such as "{{ input.ids }}"')
    return site.tree(given, where)


def _is_template(value: Json) -> bool:
    return isinstance(value, str) and value.strip().startswith("{{") and value.strip().endswith("}}")


def check_child(step: Step, path: Path, site: Site) -> None:
    if (child := step.workflow) is None:
        return
    where = (*path, "workflow")
    site.forbid_templates(child.version, (*where, "version"))
    if "{{" in child.name:
        message = "a Workflow's name cannot be a template; choose it with routes"
        site.report((*where, "name"), Code.TEMPLATE_NOT_ALLOWED, message)
        return
    try:
        checked_name(child.name)
    except ValueError as error:
        site.report((*where, "name"), Code.INVALID_FIELD, str(error))


def check_cache(step: Step, path: Path, site: Site) -> None:
    if step.cache and step.approval:
        site.report((*path, "cache"), Code.INVALID_FIELD, "an approval holds for one run alone; remove `cache`")
    if step.cache and step.for_each is not None:
        reads = {read[0] for each in embedded_expressions(step.cache.key) for read in each.outline.reads}
        if reads.isdisjoint(ITEM_VARIABLES):
            message = "with this key, one item would get another's output; put {{ item }} in it"
            site.report((*path, "cache", "key"), Code.INVALID_FIELD, message)
