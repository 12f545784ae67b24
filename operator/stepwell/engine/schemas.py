"""Users' JSON Schemas: compiled without fetching anything, and applied with defaults and typed numbers."""

import difflib
from collections.abc import Iterator
from itertools import islice

import jsonschema_rs

from stepwell.api.values import BadValueError, Json, Object, Path, as_message, format_path

_SCHEMA_MAPS = ("properties", "patternProperties", "dependentSchemas", "dependencies", "$defs", "definitions")
_SCHEMA_LISTS = ("allOf", "anyOf", "oneOf", "prefixItems")
_SINGLE_SCHEMAS = (
    *("items", "contains", "additionalProperties", "propertyNames", "unevaluatedItems", "unevaluatedProperties"),
    *("not", "if", "then", "else", "contentSchema", "additionalItems"),
)
_KEYWORDS = (
    *(*_SCHEMA_MAPS, *_SCHEMA_LISTS, *_SINGLE_SCHEMAS),
    *("type", "enum", "const", "default", "optional", "title", "description", "example", "examples", "format"),
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "minLength", "maxLength", "pattern"),
    *("minItems", "maxItems", "uniqueItems", "minContains", "maxContains", "minProperties", "maxProperties"),
    *("required", "dependentRequired", "contentEncoding", "contentMediaType"),
)
_REFERENCES = ("$ref", "$dynamicRef", "$recursiveRef")
_REPORTED_MISMATCHES = 5


class Schema:
    def __init__(self, source: Object) -> None:
        """Raises BadValueError if `source` is not a schema that Stepwell can apply safely."""
        for path, schema in _subschemas(source, ()):
            _check_keywords(schema, path)
        try:
            # The linear-time regex engine: a user's pattern cannot stall the operator.
            self._validator = jsonschema_rs.Draft202012Validator(
                source, validate_formats=True, offline=True, pattern_options=jsonschema_rs.RegexOptions()
            )
        except jsonschema_rs.ValidationError as error:
            problem = f"is not valid JSON Schema: {as_message(error.message, 300)}; see draft 2020-12"
            raise BadValueError(problem, tuple(error.instance_path)) from None
        except (ValueError, jsonschema_rs.ReferencingError) as error:
            raise BadValueError(f"is not valid JSON Schema: {as_message(str(error), 300)}") from None
        self.source = source

    def mismatches(self, value: Json, subject: Path) -> list[str]:
        return [
            f"{format_path((*subject, *error.instance_path))}: {as_message(error.message, 200)}"
            for error in islice(self._validator.iter_errors(value), _REPORTED_MISMATCHES)
        ]

    def complete(self, value: Json) -> Json:
        """Fill in nested defaults, and give each number its declared type, which Kubernetes does not keep."""
        return _complete(self.source, value)


def _complete(schema: Json, value: Json) -> Json:
    if not isinstance(schema, dict):
        return value
    if isinstance(value, list):
        return [_complete(schema.get("items"), item) for item in value]
    if isinstance(value, dict):
        fields = schema.get("properties", {})
        defaults = {key: sub["default"] for key, sub in fields.items() if isinstance(sub, dict) and "default" in sub}
        rest = schema.get("additionalProperties")
        return {key: _complete(fields.get(key, rest), item) for key, item in (defaults | value).items()}
    types = schema.get("type", ())
    if type(value) is int and "number" in types and "integer" not in types:
        return float(value)
    if type(value) is float and "integer" in types and value.is_integer():
        return int(value)
    return value


def _subschemas(schema: Json, path: Path) -> Iterator[tuple[Path, Object]]:
    if not isinstance(schema, dict):
        return
    yield path, schema
    for keyword, value in schema.items():
        if keyword in _SCHEMA_MAPS and isinstance(value, dict):
            for key, item in value.items():
                yield from _subschemas(item, (*path, keyword, key))
        elif keyword in (*_SCHEMA_LISTS, "items") and isinstance(value, list):
            for index, item in enumerate(value):
                yield from _subschemas(item, (*path, keyword, index))
        elif keyword in _SINGLE_SCHEMAS:
            yield from _subschemas(value, (*path, keyword))


def _check_keywords(schema: Object, path: Path) -> None:
    for keyword in schema:
        if keyword in _REFERENCES:
            raise BadValueError("is not supported; write the schema out in place", (*path, keyword))
        # JSON Schema ignores unknown keywords, so a misspelt one would silently check nothing.
        if keyword not in _KEYWORDS and (close := difflib.get_close_matches(keyword, _KEYWORDS, 1, 0.75)):
            raise BadValueError(f"is not a JSON Schema keyword; did you mean {close[0]!r}?", (*path, keyword))
