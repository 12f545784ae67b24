"""Parses the values that users give on the command line: a run's input, and the payloads of messages."""

from collections.abc import Mapping, Sequence

from stepwell.api.values import BadValueError, Json, Object, check_storable, parse_json, without_nulls
from stepwell.cli.errors import UsageError
from stepwell.local.errors import SetupError
from stepwell.manifests import Document, ManifestError, load_documents, parse_value


def gather_input(schemas: Mapping[str, Object], file: str | None, pairs: Sequence[str]) -> Object:
    given = {} if file is None else input_map(file, read_documents(file))
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or not name:
            raise UsageError(f"--input {pair!r} is not NAME=VALUE; write it as in --input who=world")
        try:
            given[name] = _typed(text, schemas.get(name, {}))
            check_storable({name: given[name]})
        except ManifestError as error:
            raise UsageError(f"--input {name}: {error.message}") from None
        except BadValueError as error:
            raise UsageError(error.describe("input")) from None
    return given


def _typed(text: str, schema: Object) -> Json:
    """The schema decides, so that `id=007` stays text for a string, and is 7 for an integer."""
    declared = schema.get("type", [])
    types = {declared} if isinstance(declared, str) else set(declared)
    if types - {"null"} == {"string"} or text in schema.get("enum", ()):
        return text
    if types & {"array", "object", "boolean"} and "string" not in types:
        return parse_value(text)
    for parse in (parse_json, *((int, float) if types & {"integer", "number"} else ())):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def read_documents(path: str) -> list[Document]:
    try:
        return load_documents(path)
    except ManifestError as error:
        raise UsageError(str(error)) from None


def input_map(path: str, documents: Sequence[Document]) -> Object:
    if len(documents) != 1 or not isinstance(documents[0].value, dict):
        raise UsageError(f"{path} must hold one map from input names to values, in YAML or JSON")
    return dict(without_nulls(documents[0].value))


def parse_payload(text: str | None) -> Json:
    if text is None:
        return None
    try:
        return parse_value(text) if text.startswith(("{", "[")) else parse_json(text)
    except ManifestError as error:
        raise SetupError(f"the payload starts with {text[0]}, so it must be JSON or YAML: {error.message}") from None
    except BadValueError:
        return text
