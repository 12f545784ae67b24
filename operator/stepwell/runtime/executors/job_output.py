"""Reads the text that a Job wrote as the type that its step's `outputSchema` declares."""

from stepwell.api.values import BadValueError, Json, Object, parse_json
from stepwell.engine.expressions.spelled import spelled_value
from stepwell.engine.state.reports import Outcome, Success, invalid_output

_TYPES = {str: "string", bool: "boolean", int: "integer", float: "number", dict: "object", list: "array"}


def declared_types(schema: Json) -> set[str]:
    """The types that a schema allows. Empty if it does not say."""
    if not isinstance(schema, dict):
        return set()
    if named := schema.get("type"):
        return {named} if isinstance(named, str) else set(named)
    if values := [schema["const"]] if "const" in schema else schema.get("enum"):
        return {_TYPES.get(type(value), "null") for value in values}
    alternatives = [declared_types(each) for each in schema.get("anyOf") or schema.get("oneOf") or ()]
    return set().union(*alternatives) if all(alternatives) else set()


def read_output(text: str, schema: Object | None) -> Outcome:
    """Text that is not of a declared type stays text, and the engine then says how it fails the schema."""
    types = declared_types(schema)
    if not text:
        return Success("" if "string" in types and "null" not in types else None)
    may_be_text = not types or "string" in types
    start = (text if may_be_text else text.lstrip())[:1]
    if start in ("{", "[") and (not types or types & {"object", "array"}):
        try:
            return Success(parse_json(text))
        except BadValueError as error:
            if "string" not in types:
                message = f"the output starts with {start}, so it must be JSON, but it {error.problem}"
                return invalid_output(message)
    text = text.removesuffix("\n")
    return Success(text if may_be_text else _scalar(text, types))


def _scalar(text: str, types: set[str]) -> Json:
    value = spelled_value(text)
    if value is None:
        return None if "null" in types and text.strip() in ("", "null") else text
    if isinstance(value, bool):
        return value if "boolean" in types else text
    if "integer" in types and value == int(value):
        return int(value)
    return float(value) if "number" in types else text
