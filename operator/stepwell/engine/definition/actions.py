"""Checks an action step against its action's signature, and compiles its `with`."""

from collections.abc import Sequence

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stepwell.api.base import Model
from stepwell.api.values import Json, Object, Path, format_path
from stepwell.engine.definition.problems import Code, field_problems
from stepwell.engine.definition.sites import Site
from stepwell.engine.expressions.joiners import ends_within_origin, join_url
from stepwell.engine.expressions.templates import Joiner, has_templates, join_text
from stepwell.engine.plan.catalog import EVERY, Catalog, Signature
from stepwell.engine.plan.secret_calls import joiner_with_calls, secret_texts, value_at, with_value_at


def find_action(name: str, catalog: Catalog, path: Path, site: Site) -> Signature | None:
    if "{{" in name:
        site.report(path, Code.TEMPLATE_NOT_ALLOWED, "an action's name cannot be a template; choose it with routes")
    elif name not in catalog:
        enabled = [known for known, signature in catalog.items() if not signature.disabled]
        site.report(path, Code.UNKNOWN_ACTION, f"no action is named {name!r}; {site.suggest(name, enabled)}")
    elif catalog[name].disabled:
        site.report(path, Code.UNKNOWN_ACTION, describe_disabled(name))
    else:
        return catalog[name]
    return None


def describe_disabled(name: str) -> str:
    return f"the action {name!r} is disabled in this installation; use another, or have --disable-action {name} removed"


def describe_fields(model: type[BaseModel], error: ValidationError, subject: str) -> str:
    return "; ".join(f"{format_path(each.path)}: {each.message}" for each in field_problems(model, error, (subject,)))


def compile_action_input(given: Object, signature: Signature, path: Path, site: Site) -> Object:
    secrets = {name: given[name] for name in signature.secret_fields if name in given}
    site.forbid_templates(secrets, path)
    texts = {text.place: text for text in secret_texts(given, signature.secret_places)}
    joiners: dict[Path, Joiner] = dict.fromkeys(texts, join_text)
    if (field := signature.url_field) and isinstance(url := given.get(field), str) and "{{" in url:
        joiners[field,] = join_url
        written = texts[field,].with_gaps() if (field,) in texts else url
        if (texts or any(secrets.values())) and "{{" in written and ends_within_origin(written.partition("{{")[0]):
            message = "a URL that is sent Secrets needs a fixed scheme and host; put templates after the first /"
            site.report((*path, field), Code.TEMPLATE_NOT_ALLOWED, message)
    ordinary = {key: item for key, item in given.items() if key not in secrets}
    for place in joiners:
        ordinary = with_value_at(ordinary, place, None)
    compiled: Object = _tree(ordinary, signature.fixed_fields, path, site) | secrets
    for place, join in joiners.items():
        if text := texts.get(place):
            template = site.tree(text.with_gaps(), (*path, *place), joiner_with_calls(text.calls, join))
        else:
            template = site.tree(value_at(given, place), (*path, *place), join)
        compiled = with_value_at(compiled, place, template)
    _check_literals(given, compiled, signature, path, site)
    return compiled


def _tree(value: Json, fixed: Sequence[Path], path: Path, site: Site) -> Json:
    """As `site.tree`, but the `fixed` places are never rendered, and no template may stand for what holds one."""
    if not fixed:
        return site.tree(value, path)
    if () in fixed:
        message = "this field is code, so it cannot hold a template; write fixed text, and pass values as params"
        site.forbid_templates(value, path, message)
        return value

    def member(key: str | int) -> Json:
        return _tree(value[key], [place[1:] for place in fixed if place[0] in (key, EVERY)], (*path, key), site)

    if isinstance(value, list):
        return [member(index) for index in range(len(value))]
    if isinstance(value, dict):
        return {key: member(key) for key in site.tree(dict.fromkeys(value), path)}
    compiled = site.tree(value, path)
    if has_templates(compiled):
        message = (
            f"this holds {fixed[0][-1]!r}, which cannot come from a template; write it out, with templates in values"
        )
        site.report(path, Code.TEMPLATE_NOT_ALLOWED, message)
    return compiled


def _check_literals(given: Object, compiled: Object, signature: Signature, path: Path, site: Site) -> None:
    if (model := signature.input) is None:
        return
    try:
        signature.parse(given)
    except ValidationError as error:
        for detail, problem in zip(error.errors(), field_problems(model, error, path), strict=True):
            # Built-in checks across fields ignore values. A user's check may have failed on a template's text.
            if (not detail["loc"] and issubclass(model, Model)) or not _depends_on_template(compiled, detail):
                site.problems.append(problem)
    except Exception as error:  # noqa: BLE001  A user's validator can raise anything.
        if not has_templates(compiled):
            site.report(path, Code.INVALID_FIELD, f"the action's own check raised {error!r}; correct it or the input")


def _depends_on_template(node: Json, error: ErrorDetails) -> bool:
    """Whether the error may be due to a value that is only known once the step runs."""
    location = error["loc"]
    for depth, key in enumerate(location, 1):
        try:
            node = node[key]
        except (KeyError, IndexError, TypeError):
            # Unless it is what is missing, the key is the label of one choice of a union.
            is_absent = error["type"] == "missing" and depth == len(location) and isinstance(node, dict | list)
            return not is_absent and has_templates(node)
    return error["type"] != "extra_forbidden" and has_templates(node)
