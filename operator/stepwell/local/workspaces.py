"""The folders that stand in for runs' workspaces on this machine."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from stepwell.api.values import Json
from stepwell.engine.plan.workspace import own_mount
from stepwell.engine.rules.effects import Attempt
from stepwell.runtime.executors.containers import job_of


@dataclass(frozen=True)
class Mount:
    folder: Path
    path: str
    """Where the Workflow expects the folder."""
    is_read_only: bool = False


def mount_for(attempt: Attempt, root: Path) -> Mount | None:
    if attempt.workspace is None:
        return None
    # The image may run as any user. The root folder keeps the machine's other users out.
    folder = root / attempt.workspace_maker.uid
    folder.mkdir(exist_ok=True)
    folder.chmod(0o777)
    own = own_mount(job_of(attempt), attempt.workspace)
    return Mount(folder, attempt.workspace.mount_path, bool(own and own.read_only))


def relocated(attempt: Attempt, mount: Mount) -> Attempt:
    """A plain process has no mounts, so the path is replaced: /work and /work/x, but not /workers or /var/work."""
    whole_path = re.compile(rf"(?:(?<![\w./}}-])|(?<=:-)){re.escape(mount.path.rstrip('/'))}(?![\w.-])")

    def move(value: Json) -> Json:
        if isinstance(value, dict):
            return {key: move(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [move(item) for item in value]
        return whole_path.sub(lambda _: str(mount.folder), value) if isinstance(value, str) else value

    job = job_of(attempt)
    step = attempt.step.model_copy(update={"job": job.model_copy(update={"script": move(job.script)})})
    return replace(attempt, step=step, input=move(attempt.input), container=move(attempt.container))
