"""`stepwell run`."""

import asyncio
import base64
import json
import logging
import secrets
import signal
from collections.abc import Coroutine, Sequence
from typing import Any

import yaml
from rich.console import Console

from stepwell.actions.guard import LOOPBACK, AddressGuard
from stepwell.actions.loading import RegistryError
from stepwell.actions.registry import Registry
from stepwell.api.names import CONFIG_MAP, RUN, SECRET, WORKFLOW, Kind, generated_name
from stepwell.api.run import RunPhase
from stepwell.api.values import Object
from stepwell.cli.errors import UsageError
from stepwell.cli.files import Bundle, RunFile, read_files
from stepwell.cli.input_flags import gather_input
from stepwell.cli.progress import ProgressDisplay
from stepwell.cli.terminal import printable
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan import Plan
from stepwell.local.jobs import unapplied_fields
from stepwell.local.launchers import Docker, Launcher, Processes
from stepwell.local.session import run_locally
from stepwell.manifests import Document

_INTERRUPTED = 130


def run(
    paths: Sequence[str],
    registry: Registry,
    *,
    workflow: str | None,
    pairs: Sequence[str],
    input_file: str | None,
    use_docker: bool,
    allow: Sequence[str],
    deny: Sequence[str],
    output: str | None,
) -> int:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    bundle = read_files(paths, registry.catalog)
    if bundle.findings:
        console.print(*(printable(str(finding)) for finding in sorted(bundle.findings)), sep="\n")
        return 1
    name, sample = _choose(bundle, workflow, paths)
    chosen = bundle.workflows[name]
    slot = {"schedule": sample.manifest.spec["schedule"]} if sample and sample.spec.schedule else {}
    given = (sample.spec.input if sample else {}) | gather_input(chosen.plan.spec.input, input_file, pairs)
    namespace = chosen.manifest.metadata.namespace or "default"
    run_name = (sample and sample.manifest.metadata.name) or generated_name(name, secrets.token_hex())
    labels = chosen.manifest.metadata.labels
    resources = [
        *_configuration(bundle.configuration, namespace),
        (WORKFLOW, {"metadata": {"namespace": namespace, "name": name, "labels": labels}, "spec": chosen.plan.source}),
        (
            RUN,
            {
                "metadata": {"namespace": namespace, "name": run_name},
                "spec": {"workflow": name, "input": given, **slot},
            },
        ),
    ]
    launcher = _launcher(chosen.plan, use_docker, console)
    display = ProgressDisplay(console, chosen.plan.steps)
    logger = logging.getLogger("stepwell")
    logger.addHandler(display)
    logging.getLogger("stepwell.steps").setLevel(logging.DEBUG)
    try:
        finished = asyncio.run(
            _until_terminated(
                run_locally(resources, registry, AddressGuard([LOOPBACK, *allow], deny), launcher, display)
            )
        )
    except RegistryError as error:
        raise UsageError(str(error)) from None
    except (KeyboardInterrupt, asyncio.CancelledError):
        console.print("interrupted")
        return _INTERRUPTED
    finally:
        logger.removeHandler(display)
    _print_result(finished, output)
    return 0 if finished["status"]["phase"] == RunPhase.SUCCEEDED else 1


async def _until_terminated(work: Coroutine[Any, Any, Object]) -> Object:
    task = asyncio.create_task(work)
    for number in (signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    return await task


def _choose(bundle: Bundle, wanted: str | None, paths: Sequence[str]) -> tuple[str, RunFile | None]:
    """The Workflow to run, and the first WorkflowRun of it in the files, whose input is the starting point."""
    if not bundle.workflows:
        raise UsageError(f"there is no Workflow in {', '.join(paths)}; pass the file that defines it")
    if wanted is None:
        candidates = {run.spec.workflow for run in bundle.runs} & bundle.workflows.keys() or set(bundle.workflows)
        if len(candidates) > 1:
            raise UsageError(
                f"there are several Workflows ({', '.join(sorted(candidates))}); choose one with --workflow"
            )
        (wanted,) = candidates
    if wanted not in bundle.workflows:
        raise UsageError(f"--workflow {wanted!r} is not in the files; {suggest(wanted, bundle.workflows)}")
    versions = (None, bundle.workflows[wanted].plan.spec.version)
    return wanted, next(
        (run for run in bundle.runs if run.spec.workflow == wanted and run.spec.version in versions), None
    )


def _configuration(documents: Sequence[Document], namespace: str) -> list[tuple[Kind, Object]]:
    resources: dict[tuple[Kind, str], Object] = {}
    for document in documents:
        value = document.value
        kind = SECRET if value["kind"] == SECRET.name else CONFIG_MAP
        try:
            name, data = str(value["metadata"]["name"]), dict(value.get("data") or {})
            if kind == SECRET:
                plain = {key: base64.b64decode(text) for key, text in data.items()}
                plain |= {key: str.encode(text) for key, text in (value.get("stringData") or {}).items()}
                data = {key: base64.b64encode(secret).decode() for key, secret in plain.items()}
            "".join(data.values())
        except (KeyError, TypeError, ValueError, AttributeError):
            line, column = document.locate(())
            wanted = "base64 in `data` or text in `stringData`" if kind == SECRET else "text in `data`"
            raise UsageError(
                f"{document.file}:{line}:{column}: a {kind.name} needs metadata.name, and {wanted}"
            ) from None
        resources[kind, name] = {"metadata": {"namespace": namespace, "name": name}, "data": data}
    return [(kind, resource) for (kind, _), resource in resources.items()]


def _launcher(plan: Plan, use_docker: bool, console: Console) -> Launcher:
    launcher: Launcher = Docker() if use_docker else Processes()
    jobs = {name: step.spec.job for name, step in plan.steps.items() if step.spec.job}
    if not jobs:
        return launcher
    if use_docker and (problem := Docker.why_unusable()):
        raise UsageError(
            f"step {next(iter(jobs))!r} is a Job, and {problem}; "
            "pass --jobs local to run Job steps as processes on this machine, with no isolation"
        )
    console.print(f"Job steps run {launcher.description}.")
    for name, job in jobs.items():
        if fields := list(unapplied_fields(job)):
            console.print(f"Step {name}: only a cluster applies {' and '.join(fields)}.", style="yellow")
    return launcher


def _print_result(finished: Object, output: str | None) -> None:
    status = {key: value for key, value in finished["status"].items() if key != "state"}
    if output == "json":
        print(json.dumps(finished | {"status": status}, indent=2))
    elif output == "yaml":
        print(yaml.safe_dump(finished | {"status": status}, allow_unicode=True), end="")
    elif "output" in status:
        print(printable(json.dumps(status["output"], indent=2, ensure_ascii=False)))
