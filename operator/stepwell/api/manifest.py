"""The fields around a spec, which the API server checks on a cluster and the CLI checks without one."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.names import is_object_name


def _name(text: str) -> str:
    if not is_object_name(text) or len(text) > limits.NAME_LENGTH:
        raise ValueError(
            f"{text!r} is not a name; use up to {limits.NAME_LENGTH} lower-case letters, digits, `-` and `.`"
        )
    return text


class Metadata(Model):
    model_config = ConfigDict(extra="ignore")

    name: Annotated[str, AfterValidator(_name)] | None = None
    generate_name: str | None = None
    namespace: Annotated[str, AfterValidator(_name)] | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    annotations: dict[str, str] = Field(default_factory=dict)


class Manifest(Model):
    api_version: Literal["stepwell.dev/v1alpha1"]
    kind: Literal["Workflow", "WorkflowRun", "WorkflowSignal"]
    metadata: Metadata
    spec: dict[str, Any]
    status: dict[str, Any] | None = None
    """Allowed so that what `kubectl get -o yaml` saved can be read back."""
