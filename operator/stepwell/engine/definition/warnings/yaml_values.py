"""Finds the traces of what YAML and kubectl changed, in a resource whose text is no longer at hand."""

from collections.abc import Iterator

from stepwell.api.values import BadValueError, Json, Object, Path, check_storable, parse_json, without_nulls
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.plan.catalog import members

LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
_DATA_FIELDS = frozenset({"with", "forEach", "output", "input", "outputSchema", "payload"})
_WORDS = {"true": "y, yes or on", "false": "n, no or off"}


def is_data(path: Path) -> bool:
    """Whether `path` lies within a field that takes any value, so that no type check would notice a change."""
    return path[:1] == ("spec",) and not _DATA_FIELDS.isdisjoint(path[:-1])


def stored_traces(workflow: Object) -> Iterator[Problem]:
    """For a valid Workflow, as the API server has it."""
    for path, value in _maps(workflow["spec"], ("spec",)):
        # A map of just these two is a table that is looked up with a boolean.
        for key in () if value.keys() == _WORDS.keys() else sorted(value.keys() & _WORDS.keys()):
            message = f"YAML turns an unquoted key {_WORDS[key]} into {key!r}; if you wrote one of those, quote it"
            yield Problem((*path, key), WarningCode.AMBIGUOUS_YAML, message, is_about_key=True)
        is_schema = path[1:2] == ("input",) or "outputSchema" in path
        if is_schema and value.get("type", "string") == "string":
            for index, choice in members(value.get("enum")):
                if isinstance(choice, bool):
                    word = str(choice).lower()
                    message = (
                        f"YAML turns an unquoted {_WORDS[word]} into the boolean {word}; "
                        "quote it, or let the schema's `type` allow booleans"
                    )
                    yield Problem((*path, "enum", index), WarningCode.AMBIGUOUS_YAML, message)
    if (applied := _last_applied(workflow)) is not None and without_nulls(applied) == workflow["spec"] != applied:
        yield from dropped_nulls(applied, is_workflow=True)


def _last_applied(workflow: Object) -> Json:
    """kubectl notes the spec that it was given before it drops the nulls."""
    try:
        applied = parse_json((workflow["metadata"].get("annotations") or {}).get(LAST_APPLIED, "null"))
        check_storable(applied)
    except BadValueError:
        return None
    return applied.get("spec") if isinstance(applied, dict) else None


def dropped_nulls(spec: Json, *, is_workflow: bool) -> Iterator[Problem]:
    for parent, value in _maps(spec, ("spec",)):
        for path in ((*parent, key) for key, item in value.items() if item is None):
            if is_data(path) and not _means_absent(path, is_workflow):
                if not is_workflow:
                    remedy = "remove it, or use `kubectl create`, which keeps it"
                elif path[1] == "input" or "outputSchema" in path:
                    remedy = "give it a value (an input with any value is `{}`, and may have `optional: true`)"
                else:
                    remedy = 'write "{{ null }}" to keep it, or remove it'
                message = f"`kubectl apply` drops a key whose value is null; {remedy}"
                yield Problem(path, WarningCode.AMBIGUOUS_YAML, message, is_about_key=True)


def _means_absent(path: Path, is_workflow: bool) -> bool:
    """A null counts as no value in a run's input, and in a request's headers and query."""
    if path[-2] == "input":
        return len(path) == (5 if is_workflow else 3)
    return path[-3:-1] in (("with", "headers"), ("with", "query"))


def _maps(value: Json, path: Path) -> Iterator[tuple[Path, Object]]:
    if isinstance(value, dict):
        yield path, value
    for key, item in members(value):
        if isinstance(item, dict | list):
            yield from _maps(item, (*path, key))
