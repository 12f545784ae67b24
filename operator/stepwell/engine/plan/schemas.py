"""Users' JSON Schemas: compiled without fetching anything, and applied with defaults and typed numbers."""

from collections.abc import Iterator
from itertools import islice

import jsonschema_rs

from stepwell.api import limits
from stepwell.api.values import BadValueError, Json, Object, Path, as_message, format_path, oversize, to_json
from stepwell.engine.plan.spelling import closest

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
_DIAGNOSIS_BUDGET = 100_000
_BYTES_PER_CHECK = 8
_ONE_FOR_EACH_MEMBER = ("properties", "additionalProperties", "prefixItems", "items")


class Schema:
    def __init__(self, source: Object) -> None:
        """Raises BadValueError if `source` is not a schema that Stepwell can apply safely."""
        parts = list(_subschemas(source, ()))
        if sum(len(schema) or 1 for _, schema in parts) > limits.SCHEMA_KEYWORDS:
            raise BadValueError(f"is over the limit of {limits.SCHEMA_KEYWORDS:,} keywords; check less")
        for path, schema in parts:
            _check_keywords(schema, path)
        self._value_count = _value_count(source)
        self._checks_per_value = _checks_per_value(source)
        self._has_alternatives = any("anyOf" in schema or "oneOf" in schema for _, schema in parts)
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
        # The library holds the GIL while it validates, so refuse work that would take too long.
        if self._checks_per_value * _reading_cost(value) > limits.SCHEMA_CHECKS:
            limit = f"{limits.SCHEMA_CHECKS:,} keywords times values"
            return [f"{format_path(subject)}: checking it is over the limit of {limit}; use a simpler schema"]
        if self._validator.is_valid(value):
            return []
        return [
            f"{format_path((*subject, *error.instance_path))}: {as_message(error.message, 200)}"
            for error in self._errors(value)
        ] or [f"{format_path(subject)}: it does not match, and is too large to say where; try a smaller sample"]

    def _errors(self, value: Json) -> list[jsonschema_rs.ValidationError]:
        """The library builds every error before it gives one, which for a large value takes gigabytes."""
        if self._value_count * _value_count(value) <= _DIAGNOSIS_BUDGET:
            return list(islice(self._validator.iter_errors(value), _REPORTED_MISMATCHES))
        # Even the first error of an anyOf holds all the errors of its alternatives.
        if not self._has_alternatives:
            try:
                self._validator.validate(value)
            except jsonschema_rs.ValidationError as error:
                return [error]
        return []

    def complete(self, value: Json) -> Json:
        """Fill in nested defaults, and give each number its declared type, which Kubernetes does not keep.

        Raises BadValueError once defaults have made it larger than any input may be.
        """
        remaining = limits.RUN_INPUT_BYTES

        def visit(schema: Json, node: Json) -> Json:
            nonlocal remaining
            remaining -= 1 + (len(node) if isinstance(node, str) else 0)
            if remaining < 0:
                raise oversize(limits.RUN_INPUT_BYTES)
            schema = schema if isinstance(schema, dict) else {}
            if isinstance(node, list):
                positional, rest = dict(enumerate(schema.get("prefixItems", ()))), schema.get("items")
                return [visit(positional.get(index, rest), item) for index, item in enumerate(node)]
            if isinstance(node, dict):
                fields, rest = schema.get("properties", {}), schema.get("additionalProperties")
                filled = _defaults(fields) | node
                remaining -= sum(map(len, filled))
                return {key: visit(fields.get(key, rest), item) for key, item in filled.items()}
            return _as_declared(schema, node)

        return visit(self.source, value)


def _value_count(value: Json) -> int:
    """Roughly how many values it holds."""
    return to_json(value).count(",") + 1


def _reading_cost(value: Json) -> int:
    """Like `_value_count`, but long text counts too, since patterns read all of it."""
    text = to_json(value)
    return max(text.count(","), len(text) // _BYTES_PER_CHECK) + 1


def _checks_per_value(schema: Json) -> int:
    """The most keywords that any one value, or a part of it, can meet."""
    if not isinstance(schema, dict):
        return 1
    costs = [(path[0] in _ONE_FOR_EACH_MEMBER, _checks_per_value(part)) for path, part in _parts(schema)]
    own = len(schema) + (_value_count(schema["enum"]) // _BYTES_PER_CHECK if "enum" in schema else 0)
    alone = max((cost for is_alone, cost in costs if is_alone), default=0)
    return own + alone + sum(cost for is_alone, cost in costs if not is_alone)


def _defaults(fields: Object) -> Object:
    return {key: field["default"] for key, field in fields.items() if isinstance(field, dict) and "default" in field}


def _as_declared(schema: Object, value: Json) -> Json:
    types = schema.get("type", ())
    if type(value) is int and "number" in types and "integer" not in types:
        return float(value)
    if type(value) is float and "integer" in types and value.is_integer():
        return int(value)
    return value


def _subschemas(schema: Json, path: Path) -> Iterator[tuple[Path, Object]]:
    if not isinstance(schema, dict):
        yield path, {}
        return
    yield path, schema
    for where, part in _parts(schema):
        yield from _subschemas(part, (*path, *where))


def _parts(schema: Object) -> Iterator[tuple[Path, Json]]:
    for keyword, value in schema.items():
        if keyword in _SCHEMA_MAPS and isinstance(value, dict):
            yield from (((keyword, key), item) for key, item in value.items())
        elif keyword in (*_SCHEMA_LISTS, "items") and isinstance(value, list):
            yield from (((keyword, index), item) for index, item in enumerate(value))
        elif keyword in _SINGLE_SCHEMAS:
            yield (keyword,), value


def _check_keywords(schema: Object, path: Path) -> None:
    for keyword in schema:
        if keyword in _REFERENCES:
            raise BadValueError("is not supported; write the schema out in place", (*path, keyword))
        # JSON Schema ignores unknown keywords, so a misspelt one would silently check nothing.
        is_known = keyword in _KEYWORDS or keyword.startswith("x-")
        if not is_known and (close := closest(keyword, _KEYWORDS, 0.75)):
            raise BadValueError(f"is not a JSON Schema keyword; did you mean {close!r}?", (*path, keyword))
