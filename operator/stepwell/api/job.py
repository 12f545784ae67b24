"""The `job` of a step. Only the container's common fields are typed: a whole PodSpec schema would slow every write."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from stepwell.api.base import Model

CONTAINER_NAME = "step"
OWN_VARIABLES = tuple(f"STEPWELL_{name}" for name in ("RUN", "STEP", "ATTEMPT", "IDEMPOTENCY_KEY", "INPUT", "OUTPUT"))


def _quantity(value: object) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a quantity, such as 2, 500m or 1Gi")
    return value


Quantity = Annotated[Any, PlainValidator(_quantity), WithJsonSchema({})]


class KeyRef(Model):
    name: str
    """The object's name, in the run's namespace."""
    key: str
    """The key within it."""
    optional: bool | None = None
    """Whether the object or the key may be missing."""


class FieldRef(Model):
    field_path: str
    """A field of the Pod, such as `metadata.name`."""
    api_version: str | None = None
    """The version that the path is written for. Default `v1`."""


class ResourceFieldRef(Model):
    resource: str
    """A request or limit, such as `limits.memory`."""
    container_name: str | None = None
    """The container to read it from. Default: the step's."""
    divisor: Quantity = None
    """The unit of the value. Default 1."""


class EnvSource(Model):
    secret_key_ref: KeyRef | None = None
    """A key of a Secret."""
    config_map_key_ref: KeyRef | None = None
    """A key of a ConfigMap."""
    field_ref: FieldRef | None = None
    """A field of the Pod."""
    resource_field_ref: ResourceFieldRef | None = None
    """A request or limit of a container."""


class EnvVar(Model):
    name: str = Field(min_length=1)
    """The variable's name."""
    value: str | None = None
    """Its value. May hold templates: this is the safe way to hand data to a script."""
    value_from: EnvSource | None = None
    """Where to read the value instead. No templates."""


class ObjectRef(Model):
    name: str
    """The object's name, in the run's namespace."""
    optional: bool | None = None
    """Whether the object may be missing."""


class EnvFrom(Model):
    prefix: str | None = None
    """Put before each key."""
    secret_ref: ObjectRef | None = None
    """A Secret whose keys all become variables."""
    config_map_ref: ObjectRef | None = None
    """A ConfigMap whose keys all become variables."""


class Resources(Model):
    requests: dict[str, Quantity] | None = None
    """What the container needs, by resource name."""
    limits: dict[str, Quantity] | None = None
    """The most that it may use, by resource name."""


class VolumeMount(Model):
    name: str
    """A volume of `podTemplate.spec.volumes`."""
    mount_path: str
    """Where it appears in the container."""
    sub_path: str | None = None
    """The part of the volume to mount. Default: all of it."""
    read_only: bool | None = None
    """Whether writes are refused."""


class PodMetadata(Model):
    labels: dict[str, str] = Field(default_factory=dict)
    """Extra labels for the Pod."""
    annotations: dict[str, str] = Field(default_factory=dict)
    """Annotations for the Pod."""


class PodTemplate(Model):
    metadata: PodMetadata = PodMetadata()
    """Labels and annotations."""
    spec: dict[str, Any] = Field(default_factory=dict)
    """Fields of a PodSpec. An entry of `containers` named `step` adds to the step's own container."""


class Job(Model):
    image: str = Field(min_length=1)
    """The container image. May hold templates."""
    command: list[str] | None = None
    """Replaces the image's entrypoint. No templates."""
    args: list[str] | None = None
    """Arguments for the command or script. May hold templates, except as the argument of a shell's `-c`."""
    script: str | None = None
    """Runs in place of `command`; under `sh -e` unless it starts with a shebang. Never rendered: use `env`."""
    env: list[EnvVar] | None = None
    """Environment variables."""
    env_from: list[EnvFrom] | None = None
    """Secrets and ConfigMaps to take variables from. No templates."""
    resources: Resources | None = None
    """Requests and limits. May hold templates."""
    working_dir: str | None = None
    """The working directory. May hold templates."""
    volume_mounts: list[VolumeMount] | None = None
    """Volumes of `podTemplate` to mount. No templates."""
    pod_template: PodTemplate | None = None
    """The rest of the Pod: volumes, node selectors, security context and so on. No templates."""
    output_from: Literal["File", "Log"] = "File"
    """`File` (default): what it writes to $STEPWELL_OUTPUT, under 4 KiB. `Log`: its last log line that starts
    with `::output::`, up to 1 MiB. There must be one."""
