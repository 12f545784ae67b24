"""A JSON Schema of the files that users write, for editors. It comes from the models that `validate` checks with."""

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from stepwell.api.base import Model
from stepwell.api.manifest import RUNTIME_OWNED, SAVED_MARKS, Metadata
from stepwell.api.names import API_VERSION, GROUP, RUN, SIGNAL, WORKFLOW
from stepwell.api.run import RunSpec
from stepwell.api.signal import SignalSpec
from stepwell.api.steps import COMPENSATION_KINDS, STEP_KINDS
from stepwell.api.values import Object
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.plan.catalog import Catalog

_SPECS: dict[str, type[Model]] = {WORKFLOW.name: WorkflowSpec, RUN.name: RunSpec, SIGNAL.name: SignalSpec}
_ONE_OF = {
    "WorkflowSpec": ("steps", "program"),
    "Step": STEP_KINDS,
    "FinalStep": STEP_KINDS,
    "Compensation": COMPENSATION_KINDS,
    "SignalSpec": ("run", "workflow"),
}
_CALLERS = ("Step", "FinalStep", "Compensation", "Notification")
_OTHER_METADATA = (
    *SAVED_MARKS,
    *("creationTimestamp", "generation", "managedFields", "ownerReferences", "finalizers", "selfLink"),
    *("deletionTimestamp", "deletionGracePeriodSeconds"),
)


class _ForEditors(GenerateJsonSchema):
    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        """With a union, an editor would blame the whole map for a typo deep within it."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """An editor fills defaults in as it completes a key, and null or a whole map would only be in the way."""
        is_simple = isinstance(schema.get("default"), str | int | float)
        return super().default_schema(schema) if is_simple else self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def editor_schema(catalog: Catalog) -> Object:
    """Draft 7, which editors know best. Documents of other API groups pass, since files hold Secrets too."""
    models: list[type[Model]] = [Metadata, *_SPECS.values()]
    _, generated = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/definitions/{model}",
        schema_generator=_ForEditors,
    )
    definitions = generated["$defs"]
    for name, definition in definitions.items():
        definition.pop("x-kubernetes-validations", None)
        if name in _ONE_OF:
            definition["oneOf"] = [{"required": [field]} for field in _ONE_OF[name]]
        if name in _CALLERS:
            definition["allOf"] = [{"$ref": "#/definitions/ActionInput"}]
    definitions["ActionInput"] = {"allOf": _action_inputs(catalog)}
    definitions["Metadata"]["properties"] |= {name: {"doNotSuggest": True} for name in _OTHER_METADATA}
    definitions["Metadata"] |= {
        "additionalProperties": False,
        "anyOf": [{"required": ["name"]}, {"required": ["generateName"]}],
    }
    is_foreign = {
        "required": ["apiVersion", "kind"],
        "properties": {
            "apiVersion": {"not": {"pattern": GROUP.replace(".", r"\.")}},
            "kind": {"not": {"enum": list(_SPECS)}},
        },
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Stepwell",
        "type": "object",
        "if": is_foreign,
        "else": _resource(),
        "definitions": definitions,
    }


def _resource() -> Object:
    by_kind = [
        {"if": _has("kind", kind), "then": {"properties": {"spec": {"$ref": f"#/definitions/{model.__name__}"}}}}
        for kind, model in _SPECS.items()
    ]
    is_saved = {"properties": {"metadata": {"anyOf": [{"required": [mark]} for mark in SAVED_MARKS]}}}
    return {
        "required": ["apiVersion", "kind", "metadata", "spec"],
        "additionalProperties": False,
        "properties": {
            "apiVersion": {"const": API_VERSION},
            "kind": {"enum": list(_SPECS)},
            "metadata": {"$ref": "#/definitions/Metadata"},
            "spec": {"type": "object"},
            "status": {"type": "object", "doNotSuggest": True},
        },
        "allOf": [*by_kind, {"if": is_saved, "else": {"allOf": [_refusal(*each) for each in RUNTIME_OWNED.items()]}}],
    }


def _refusal(path: tuple[str, ...], message: str) -> Object:
    """`errorMessage` is what editors show."""
    schema: Object = {"const": {}, "description": message, "errorMessage": message, "doNotSuggest": True}
    for key in reversed(path):
        schema = {"properties": {key: schema}}
    return schema


def _has(field: str, value: str) -> Object:
    return {"required": [field], "properties": {field: {"const": value}}}


def _action_inputs(catalog: Catalog) -> list[Object]:
    """Only the keys of `with`, since a template may stand for any value."""
    rules = []
    for name, signature in catalog.items():
        if signature.input:
            fields = signature.input.model_fields
            keys = {field.alias or key: {"description": field.description or ""} for key, field in fields.items()}
            given = {"properties": keys, "additionalProperties": False}
            rules.append({"if": _has("action", name), "then": {"properties": {"with": given}}})
    return rules
