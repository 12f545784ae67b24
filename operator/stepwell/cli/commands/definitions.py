"""Finds the definition that an argument names: in a file, in the cluster, or pinned by a run."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stepwell.actions.builtin import SIGNATURES
from stepwell.cli.connection import ClusterFlags
from stepwell.cli.errors import UsageError
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.plan import Plan
from stepwell.local.bundle import NEEDS_USER_CODE, read_files

if TYPE_CHECKING:
    from stepwell.client import Client

_WORKFLOW, _RUN = "workflow/", "run/"
_MISTAKES_SHOWN = 10


class Definition(NamedTuple):
    name: str
    plan: Plan
    labels: dict[str, str]


def is_file(source: str) -> bool:
    """A name that looks like a path counts even if the file is missing, so that a typo is not taken for a run."""
    if source.startswith(("/", ".")) or source == "-":
        return True
    has_file_suffix = source.lower().endswith((".yaml", ".yml", ".json")) and not source.startswith(_RUN)
    try:
        return has_file_suffix or Path(source).is_file()
    except OSError:
        return False


def run_in(source: str) -> str | None:
    return None if is_file(source) or source.startswith(_WORKFLOW) else source.removeprefix(_RUN)


@dataclass(frozen=True)
class Sources:
    workflow: str | None
    """Which Workflow to take, if a file has several."""
    cluster: ClusterFlags

    def read(self, source: str) -> Definition:
        if is_file(source):
            return _in_file(source, self.workflow)
        return self.cluster.call(partial(_in_cluster, source))


def _in_file(path: str, wanted: str | None) -> Definition:
    # Drawing and comparing do not need the user's code, so a reviewer never has to run it.
    bundle = read_files([path], SIGNATURES, ignored=NEEDS_USER_CODE)
    if bundle.findings:
        shown = "\n".join(map(str, sorted(bundle.findings)[:_MISTAKES_SHOWN]))
        more = len(bundle.findings) - _MISTAKES_SHOWN
        raise UsageError(shown + (f"\n{more:,} more mistakes; `stepwell validate` lists them all" if more > 0 else ""))
    found = bundle.workflows
    if not found:
        raise UsageError(f"there is no Workflow in {path}; check the path")
    if wanted is None and len(found) > 1:
        raise UsageError(f"{path} has several Workflows; give --workflow with one of: {', '.join(found)}")
    if (name := wanted or next(iter(found))) not in found:
        raise UsageError(f"--workflow: there is no Workflow {name!r} in {path}; {suggest(name, found)}")
    return Definition(name, found[name].plan, found[name].manifest.metadata.labels)


async def _in_cluster(source: str, client: "Client") -> Definition:
    if (run := run_in(source)) is None:
        name, _, version = source.removeprefix(_WORKFLOW).partition("@")
        labels = (await client.workflow(name))["metadata"].get("labels") or {}
        return Definition(name, await client.plan(name, version=version or None), labels)
    record = await client.record(run)
    name = record.resource["spec"]["workflow"]
    if record.plan is None:
        raise UsageError(
            f"run {record.ref.name!r} has pinned no definition, as it has not started; use workflow/{name}"
        )
    return Definition(name, record.plan, record.state.started.labels)
