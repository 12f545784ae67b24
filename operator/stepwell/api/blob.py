"""The WorkflowBlob resource: an immutable value, named by its hash."""

from pydantic import ConfigDict

from stepwell.api.base import Model


class BlobSpec(Model):
    model_config = ConfigDict(
        json_schema_extra={"x-kubernetes-validations": [{"rule": "self == oldSelf", "message": "a blob is immutable"}]}
    )

    data: str
    """A pinned definition, or a piece of a run's state. Opaque."""
