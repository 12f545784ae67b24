"""How a Job mounts its run's workspace."""

from stepwell.api.job import Job, VolumeMount
from stepwell.api.workflow import Workspace
from stepwell.engine.plan.catalog import members

WORKSPACE_VOLUME = "stepwell-workspace"


def own_mount(job: Job, workspace: Workspace) -> VolumeMount | None:
    """The entry of `volumeMounts` that replaces the usual, writable mount."""
    for mount in job.volume_mounts or ():
        if mount.name == WORKSPACE_VOLUME and mount.mount_path.rstrip("/") == workspace.mount_path.rstrip("/"):
            return mount
    return None


def writes_workspace(job: Job | None, workspace: Workspace | None) -> bool:
    """Whether any container of the Job is able to."""
    if job is None or workspace is None:
        return False
    pod = job.pod_template.spec if job.pod_template else {}
    containers = [each for field in ("containers", "initContainers") for _, each in members(pod.get(field))]
    mounts = [mount.model_dump(by_alias=True) for mount in job.volume_mounts or ()]
    mounts += [mount for each in containers if isinstance(each, dict) for _, mount in members(each.get("volumeMounts"))]
    return own_mount(job, workspace) is None or any(
        isinstance(mount, dict) and mount.get("name") == WORKSPACE_VOLUME and not mount.get("readOnly")
        for mount in mounts
    )
