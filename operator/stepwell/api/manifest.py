"""The fields around a spec, which the API server checks on a cluster and the CLI checks without one."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field

from stepwell.api.actors import SENT_BY, ActorAnnotation
from stepwell.api.base import Model
from stepwell.api.names import API_VERSION, WORKFLOW, checked_name
from stepwell.api.values import Json, Object

SAVED_MARKS = ("uid", "resourceVersion")
"""The fields of `metadata` that show a file to be a copy of what a cluster holds."""
RUNTIME_OWNED: dict[tuple[str, ...], str] = {
    ("status",): "the operator writes `status`, and a file cannot set it; remove it",
    ("spec", "parent"): (
        "the operator sets `parent` on a child run; remove it, and start the run from a `workflow` step"
    ),
    **{
        ("metadata", "annotations", str(name)): "the operator records who did this, and a file cannot; remove it"
        for name in (*ActorAnnotation, SENT_BY)
    },
}


class Metadata(Model):
    model_config = ConfigDict(extra="ignore")

    name: Annotated[str, AfterValidator(checked_name)] | None = None
    generate_name: str | None = None
    namespace: Annotated[str, AfterValidator(checked_name)] | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    annotations: dict[str, str] = Field(default_factory=dict)


class Manifest(Model):
    api_version: Literal["stepwell.dev/v1alpha1"]
    kind: Literal["Workflow", "WorkflowRun", "WorkflowSignal"]
    metadata: Metadata
    spec: dict[str, Any]
    status: dict[str, Any] | None = None
    """Allowed so that what `kubectl get -o yaml` saved can be read back."""


def runtime_owned_in(resource: Object) -> Iterator[tuple[str, ...]]:
    """The paths that only the runtime may set. A saved copy has them by right, and `status: {}` sets nothing."""
    if any(mark in resource["metadata"] for mark in SAVED_MARKS):
        return
    for path in RUNTIME_OWNED:
        value: Json = resource
        for key in path:
            value = value.get(key, {})
        if value != {}:
            yield path


def as_manifest(name: str, spec: Object, labels: dict[str, str] | None = None) -> Object:
    """A Workflow as its author would write it."""
    metadata = {"name": name, **({"labels": labels} if labels else {})}
    return {"apiVersion": API_VERSION, "kind": WORKFLOW.name, "metadata": metadata, "spec": spec}
