"""Turns the models into CustomResourceDefinitions, so that the API server and the operator cannot disagree."""

import yaml
from pydantic import BaseModel

from stepwell.api import limits
from stepwell.api.blob import BlobSpec
from stepwell.api.names import BLOB, GROUP, QUERY, RUN, SIGNAL, VERSION, WORKFLOW, Kind
from stepwell.api.query import QuerySpec
from stepwell.api.run import RunSpec, RunStatus
from stepwell.api.signal import SignalSpec, SignalStatus
from stepwell.api.values import Object
from stepwell.api.workflow import WorkflowSpec, WorkflowStatus

_FREE_FORM = "x-kubernetes-preserve-unknown-fields"
_AGE = {"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def as_yaml() -> dict[str, str]:
    return {name: yaml.dump(crd, Dumper=_Dumper, sort_keys=False, width=110) for name, crd in definitions().items()}


def definitions() -> dict[str, Object]:
    """Every CustomResourceDefinition, by its plural name."""
    ready = ".status.conditions[?(@.type=='Ready')]"
    workflow = _definition(
        WORKFLOW,
        "A graph of steps, or a program. Create a WorkflowRun to run it.",
        {"spec": (WorkflowSpec, "The definition."), "status": (WorkflowStatus, "Whether the definition is valid.")},
        short_names=["swf"],
        additionalPrinterColumns=[
            _column("Version", ".spec.version"),
            _column("Ready", f"{ready}.status"),
            _column("Next", ".status.triggers[0].nextSlot"),
            _AGE,
            _column("Message", f"{ready}.message"),
            _column("Fingerprint", ".status.fingerprint", wide=True),
            _column("Description", ".spec.description", wide=True),
        ],
    )
    _keep_unknown_fields(workflow["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"])
    run = _definition(
        RUN,
        "One execution of a Workflow. Its name is its idempotency key.",
        {"spec": (RunSpec, "What to run."), "status": (RunStatus, "How far the run has come.")},
        short_names=["swr"],
        additionalPrinterColumns=[
            _column("Workflow", ".spec.workflow"),
            _column("Phase", ".status.phase"),
            _column("Progress", ".status.progress"),
            _column("Duration", ".status.duration"),
            _AGE,
            _column("Message", ".status.message"),
            _column("Reason", ".status.reason", wide=True),
            _column("Version", ".status.version", wide=True),
            _column("Started by", ".status.startedBy", wide=True),
        ],
        selectableFields=[{"jsonPath": ".spec.workflow"}, {"jsonPath": ".status.phase"}],
    )
    signal = _definition(
        SIGNAL,
        "A durable message to a run: data that it waits for, or an approval.",
        {"spec": (SignalSpec, "The message. Immutable."), "status": (SignalStatus, "What became of it.")},
        short_names=["sws"],
        additionalPrinterColumns=[
            _column("Run", ".spec.run"),
            _column("Signal", ".spec.name"),
            _column("Phase", ".status.phase"),
            _AGE,
            _column("Message", ".status.message"),
            _column("Event", ".spec.event", wide=True),
            _column("Actor", ".spec.actor", wide=True),
        ],
        selectableFields=[{"jsonPath": ".spec.run"}, {"jsonPath": ".status.phase"}],
    )
    # A default, because writing it would change the resourceVersion, which orders the signals of one second.
    signal["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"]["default"] = {"phase": "Pending"}
    blob = _definition(
        BLOB,
        "An immutable value that the operator keeps for runs. Do not edit or delete it.",
        {"spec": (BlobSpec, "The value.")},
        short_names=[],
    )
    query = _definition(
        QUERY,
        "A question to the operator. Create it as a dry run, and read spec.answer. It is never stored.",
        {"spec": (QuerySpec, "The question, and its answer.")},
        short_names=[],
    )
    # There is never one to list, so no role allows that, and `kubectl get stepwell` would be refused.
    del query["spec"]["names"]["categories"]
    return {WORKFLOW.plural: workflow, RUN.plural: run, SIGNAL.plural: signal, BLOB.plural: blob, QUERY.plural: query}


def _keep_unknown_fields(schema: Object) -> None:
    """So that they reach the webhooks, which refuse them with a better message than the API server has."""
    if "properties" in schema:
        schema[_FREE_FORM] = True
    for inner in (*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])):
        _keep_unknown_fields(inner)


def _column(name: str, path: str, *, wide: bool = False) -> Object:
    return {"name": name, "type": "string", "jsonPath": path, **({"priority": 1} if wide else {})}


def _definition(
    kind: Kind, description: str, parts: dict[str, tuple[type[BaseModel], str]], short_names: list[str], **extra: object
) -> Object:
    properties: Object = {"apiVersion": {"type": "string"}, "kind": {"type": "string"}, "metadata": {"type": "object"}}
    for name, (model, about) in parts.items():
        schema = model.model_json_schema()
        properties[name] = {**_structural(schema, schema.pop("$defs", {})), "description": about}
    short_name_rule = {
        "rule": f"size(self.metadata.name) <= {limits.NAME_LENGTH}",
        "message": f"metadata.name becomes a label, so it is limited to {limits.NAME_LENGTH} characters; shorten it",
    }
    root = {
        "description": description,
        "type": "object",
        "required": ["spec"],
        "properties": properties,
        "x-kubernetes-validations": [short_name_rule],
    }
    version = {"name": VERSION, "served": True, "storage": True, **extra, "schema": {"openAPIV3Schema": root}}
    if "status" in parts:
        version["subresources"] = {"status": {}}
    names = {"kind": kind.name, "plural": kind.plural, "singular": kind.name.lower(), "categories": ["stepwell"]}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.plural}.{GROUP}"},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {**names, **({"shortNames": short_names} if short_names else {})},
            "versions": [version],
        },
    }


def _structural(schema: Object, shared: Object) -> Object:
    """Kubernetes takes no references or unions. Defaults are left out too: they would change stored fingerprints."""
    own = {key: value for key, value in schema.items() if key not in ("title", "default", "$ref", "anyOf")}
    if "description" in own:
        own["description"] = " ".join(own["description"].split())
    if "$ref" in schema:
        return {**_structural(shared[schema["$ref"].rpartition("/")[2]], shared), **own}
    if "anyOf" in schema:
        (present,) = (option for option in schema["anyOf"] if option != {"type": "null"})
        return {**_structural(present, shared), **own}
    values = own.pop("additionalProperties", False)
    if values is True or "type" not in own:
        own[_FREE_FORM] = True
    elif values is not False:
        own["additionalProperties"] = _structural(values, shared)
    if "items" in own:
        own["items"] = _structural(own["items"], shared)
    if "properties" in own:
        own["properties"] = {name: _structural(field, shared) for name, field in own["properties"].items()}
    return own
