"""The names that Stepwell uses in Kubernetes, and how it makes new ones."""

import hashlib
import re
from dataclasses import dataclass

from stepwell.api import limits
from stepwell.api.durations import parse_time
from stepwell.api.values import Object

GROUP = "stepwell.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

WORKFLOW_LABEL = f"{GROUP}/workflow"
RUN_LABEL = f"{GROUP}/run"
STEP_LABEL = f"{GROUP}/step"
TRIGGER_LABEL = f"{GROUP}/trigger"
ATTEMPT_LABEL = f"{GROUP}/attempt"
INDEX_LABEL = f"{GROUP}/index"
PARENT_LABEL = f"{GROUP}/parent"
REPLAY_LABEL = f"{GROUP}/replay-of"
REQUEUE_ANNOTATION = f"{GROUP}/requeue"
CHECKED_ANNOTATION = f"{GROUP}/checked-against"
"""The resourceVersion that a run's Workflow had as the run was created."""
BLOB_LABEL = f"{GROUP}/blob"
KEY_LABEL = f"{GROUP}/key"

OBJECT_NAME_PATTERN = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$"

# Deployment tools prune whatever carries their tracking labels and is not in their source.
_TRACKING_LABELS = re.compile(
    r"(stepwell\.dev|applyset\.kubernetes\.io|argocd\.argoproj\.io|kapp\.k14s\.io|[a-z]+\.toolkit\.fluxcd\.io)/.*"
)


@dataclass(frozen=True)
class Kind:
    api_version: str
    name: str
    plural: str


WORKFLOW = Kind(API_VERSION, "Workflow", "workflows")
RUN = Kind(API_VERSION, "WorkflowRun", "workflowruns")
SIGNAL = Kind(API_VERSION, "WorkflowSignal", "workflowsignals")
BLOB = Kind(API_VERSION, "WorkflowBlob", "workflowblobs")
QUERY = Kind(API_VERSION, "WorkflowQuery", "workflowqueries")
LEASE = Kind("coordination.k8s.io/v1", "Lease", "leases")
SECRET = Kind("v1", "Secret", "secrets")
CONFIG_MAP = Kind("v1", "ConfigMap", "configmaps")


@dataclass(frozen=True, slots=True)
class Ref:
    """Identifies one object. An object that is created again under the same name has another UID."""

    namespace: str
    name: str
    uid: str

    @classmethod
    def of(cls, resource: Object) -> "Ref":
        metadata = resource["metadata"]
        return cls(metadata["namespace"], metadata["name"], metadata["uid"])

    def as_owner(self, kind: Kind) -> Object:
        return {
            "apiVersion": kind.api_version,
            "kind": kind.name,
            "name": self.name,
            "uid": self.uid,
            "controller": True,
        }


def is_object_name(text: str) -> bool:
    return re.fullmatch(OBJECT_NAME_PATTERN, text) is not None


def checked_name(text: str) -> str:
    """The name of one of our resources, which must also fit in a label."""
    if not is_object_name(text) or len(text) > limits.NAME_LENGTH:
        remedy = f"use up to {limits.NAME_LENGTH} lower-case letters, digits, `-` and `.`"
        raise ValueError(f"{text[:80]!r} is not a name; {remedy}")
    return text


def digest(*parts: str | int) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()


def generated_name(prefix: str, *identity: str | int, length: int = limits.NAME_LENGTH) -> str:
    """A DNS label: as much of `prefix` as fits, then 64 bits of the identity's hash."""
    suffix = digest(*identity)[:16]
    readable = re.sub(r"[^a-z0-9]+", "-", prefix.lower())[: length - len(suffix) - 1].strip("-")
    return f"{readable}-{suffix}"


def key_label(key: str) -> str:
    """A business key can be any text, and a label's value cannot."""
    return digest(key)[:32]


def keyed_run_name(workflow: str, key: str) -> str:
    return generated_name(f"{workflow}-{key}", workflow, key)


def labels_of(resource: Object) -> dict[str, str]:
    return resource["metadata"].get("labels") or {}


def annotations_of(resource: Object) -> dict[str, str]:
    return resource["metadata"].get("annotations") or {}


def status_of(resource: Object) -> Object:
    return resource.get("status") or {}


def inherited_labels(owner: Object) -> dict[str, str]:
    return {key: value for key, value in labels_of(owner).items() if not _TRACKING_LABELS.fullmatch(key)}


def owners_with(resource: Object, owner: Object) -> list[Object]:
    return [*(each for each in resource["metadata"].get("ownerReferences", []) if each["uid"] != owner["uid"]), owner]


def created_at(resource: Object) -> int:
    return parse_time(resource["metadata"]["creationTimestamp"])


def revision(resource: Object) -> int:
    """Orders the versions of one object."""
    return int(resource["metadata"]["resourceVersion"])
