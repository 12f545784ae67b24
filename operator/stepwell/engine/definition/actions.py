"""Checks an action step against its action's signature, and compiles its `with`."""

from pydantic import ValidationError

from stepwell.api.values import Json, Object, Path
from stepwell.engine.catalog import Catalog, Signature
from stepwell.engine.definition.problems import Code, field_problems
from stepwell.engine.definition.sites import Site
from stepwell.engine.expressions.joiners import ends_within_origin, join_url
from stepwell.engine.expressions.templates import Template, has_templates


def find_action(name: str, catalog: Catalog, path: Path, site: Site) -> Signature | None:
    if "{{" in name:
        site.report(path, Code.TEMPLATE_NOT_ALLOWED, "an action's name cannot be a template; choose it with routes")
    elif name not in catalog:
        site.report(path, Code.UNKNOWN_ACTION, f"no action is named {name!r}; {site.suggest(name, catalog)}")
    return catalog.get(name)


def compile_action_input(given: Object, signature: Signature, path: Path, site: Site) -> Object:
    secrets = {name: given[name] for name in signature.secret_fields if name in given}
    site.forbid_templates(secrets, path)
    url = given.get(signature.url_field or "")
    special = {*secrets, signature.url_field} if isinstance(url, str) and "{{" in url else set(secrets)
    compiled: Object = site.tree({key: item for key, item in given.items() if key not in special}, path) | secrets
    if signature.url_field in special and signature.url_field is not None:
        where = (*path, signature.url_field)
        compiled[signature.url_field] = site.tree(url, where, join_url)
        if any(secrets.values()) and ends_within_origin(str(url).partition("{{")[0]):
            message = "a URL that is sent Secrets needs a fixed scheme and host; put templates after the first /"
            site.report(where, Code.TEMPLATE_NOT_ALLOWED, message)
    if signature.input is not None:
        try:
            signature.input.model_validate(given)
        except ValidationError as error:
            for detail, problem in zip(error.errors(), field_problems(signature.input, error, path), strict=True):
                if detail["type"] == "extra_forbidden" or not _is_templated(compiled, detail["loc"]):
                    site.problems.append(problem)
    return compiled


def _is_templated(node: Json, location: Path) -> bool:
    """Whether the value at `location` is only known once the step runs."""
    for key in location:
        try:
            node = node[key]
        except (KeyError, IndexError, TypeError):
            return isinstance(node, Template)
    return bool(location) and has_templates(node)
