"""Builds the start form from an input schema. Values travel as text, since JavaScript rounds large integers."""

import json
from collections.abc import Mapping

from stepwell.api.values import BadValueError, Json, Object, check_storable, format_path, parse_json, present
from stepwell.client import ClientError

_RULES = {
    "minimum": "at least {}",
    "exclusiveMinimum": "above {}",
    "maximum": "at most {}",
    "exclusiveMaximum": "below {}",
    "minLength": "at least {} characters",
    "maxLength": "at most {} characters",
    "pattern": "matching {}",
    "format": "as {}",
}
_EXAMPLES = {"integer": "a whole number, such as 42", "number": "a number, such as 4.2"}


class FieldError(ClientError):
    def __init__(self, fields: dict[str, str], message: str = "") -> None:
        super().__init__(message or "Correct the marked fields.")
        self.fields = fields


def as_text(value: Json) -> str:
    return json.dumps(value, ensure_ascii=False, indent=2)


def fields_of(schemas: Mapping[str, Object]) -> list[Object]:
    """The required ones first."""
    return sorted((_field(name, schema) for name, schema in schemas.items()), key=lambda field: not field["required"])


def _field(name: str, schema: Object) -> Object:
    control, declared = _control(schema), schema.get("type", "any JSON")
    choices = schema.get("enum", [True, False]) if control == "choice" else None
    rules = [text.format(schema[keyword]) for keyword, text in _RULES.items() if keyword in schema]
    kind = declared if isinstance(declared, str) else " or ".join(map(str, declared))
    return present(
        {
            "name": name,
            "control": control,
            "description": schema.get("description", schema.get("title")),
            "required": "default" not in schema and not schema.get("optional"),
            "default": _label(schema["default"]) if "default" in schema else None,
            "choices": choices and [{"label": _label(each), "value": json.dumps(each)} for each in choices],
            "rules": "" if choices else ", ".join([kind, *rules]),
        }
    )


def _label(value: Json) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _control(schema: Object) -> str:
    declared = schema.get("type", [])
    types = [each for each in ([declared] if isinstance(declared, str) else declared) if each != "null"]
    if schema.get("enum") or types == ["boolean"]:
        return "choice"
    return str(types[0]) if types in (["string"], ["integer"], ["number"]) else "json"


def read_json(field: str, text: str, expected: str = 'JSON, such as {"a": 1}, [1, 2] or "text" in quotes') -> Json:
    try:
        value = parse_json(text)
    except BadValueError:
        raise FieldError({field: f"write {expected}"}) from None
    try:
        check_storable(value)
    except BadValueError as error:
        raise FieldError({field: error.describe("this value")}) from None
    return value


def read_input(schemas: Mapping[str, Object], texts: Mapping[str, str]) -> Object:
    """A string is taken as it is. Any other blank field is left out. All that cannot be read is reported at once."""
    given: Object = {}
    problems: dict[str, str] = {}
    for name, text in texts.items():
        control = _control(schemas.get(name, {}))
        try:
            if control == "string":
                given[name] = text
            elif text.strip():
                given[name] = read_json(f"input.{name}", text, *filter(None, [_EXAMPLES.get(control)]))
        except FieldError as error:
            problems |= error.fields
    if problems:
        raise FieldError(problems)
    return given


def beside_fields(error: ClientError, schemas: Mapping[str, Object]) -> ClientError:
    """Admission refuses with a line for each problem: `PATH: CODE: MESSAGE`."""
    fields, lines = {}, str(error).splitlines()
    for name in schemas:
        mark = f"{format_path(('spec', 'input', name))}: InvalidInput: "
        if line := next((line for line in lines if mark in line), None):
            fields[f"input.{name}"] = line.partition(mark)[2].removesuffix(" (see spec.input of the Workflow)")
    is_all = len(fields) == str(error).count(": InvalidInput: ")
    return FieldError(fields, "" if is_all else str(error)) if fields else error
