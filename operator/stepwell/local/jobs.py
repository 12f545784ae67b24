"""Runs Job steps on this machine, with the same outputs and failures as on a cluster."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path

from stepwell.api import limits
from stepwell.api.job import Job
from stepwell.api.values import Object
from stepwell.engine.plan.workspace import WORKSPACE_VOLUME
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Update
from stepwell.local.environment import CannotStartError, expand, resolve_variables
from stepwell.local.launchers import Command, Container, Launcher
from stepwell.local.workspaces import mount_for, relocated
from stepwell.runtime.executors import containers
from stepwell.runtime.executors.job import BaseJobExecutor
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.lines import LineSplitter
from stepwell.runtime.store import Store

logger = logging.getLogger("stepwell.steps")
_CHUNK = 64 * limits.KIB
_SHOWN_LINE_BYTES = 2000


def unapplied_fields(job: Job) -> Iterator[str]:
    """The fields that only a cluster can honour."""
    mounts = [
        mount
        for mount in job.volume_mounts or ()
        if mount.name != WORKSPACE_VOLUME or mount.sub_path or not mount.read_only
    ]
    given = {"resources": job.resources, "volumeMounts": mounts, "podTemplate": job.pod_template}
    return (name for name, value in given.items() if value)


class LocalJobs(BaseJobExecutor):
    outlives_operator = False

    def __init__(self, launcher: Launcher, store: Store, workspaces: Path) -> None:
        self._launcher, self._store, self._workspaces = launcher, store, workspaces

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        job, schema = containers.job_of(attempt), attempt.step.output_schema
        secrets = JobSecrets(self._store, attempt.run.namespace, job)
        await secrets.read()
        with tempfile.TemporaryDirectory(prefix="stepwell-", ignore_cleanup_errors=True) as private:
            try:
                container = await self._prepare(attempt, Path(private) / "step")
                command = self._launcher.command(container)
            except CannotStartError as error:
                return Fault("PodNotStarted", str(error))
            try:
                code, tail, logged = await _execute(command, schema, secrets.line)
            except (OSError, ValueError) as error:
                return containers.interpreter_fault(job, 128, str(error)) or containers.start_fault(128, str(error))
            except asyncio.CancelledError:
                await self._launcher.kill(container)
                raise
            if code:
                code = code if code > 0 else 128 - code
                return containers.interpreter_fault(job, code, tail) or containers.exit_fault(code, tail)
            if job.output_from == "Log":
                return secrets.result(logged)
            text = ""
            with contextlib.suppress(FileNotFoundError), (container.folder / "output").open("rb") as file:
                text = file.read(limits.JOB_OUTPUT_FILE_BYTES).decode(errors="replace")
            return secrets.result(containers.output_from_file(text, schema=schema))

    async def _prepare(self, attempt: Attempt, folder: Path) -> Container:
        workspace = mount_for(attempt, self._workspaces)
        if workspace and not self._launcher.has_mounts:
            attempt = relocated(attempt, workspace)
        # The image may run as any user. The parent folder keeps the machine's other users out.
        folder.mkdir()
        folder.chmod(0o755)
        for file, text, mode in (("script", containers.job_of(attempt).script or "", 0o755), ("output", "", 0o666)):
            (folder / file).write_text(text, encoding="utf-8")
            (folder / file).chmod(mode)
        visible, name = self._launcher.visible_path(folder), containers.job_name(attempt.run, *attempt.key)
        spec = containers.container_spec(attempt, f"{visible}/script", f"{visible}/output")
        variables = await resolve_variables(spec, self._store, attempt.run.namespace, name)
        return Container(
            name=name,
            image=spec["image"],
            command=[expand(word, variables) for word in spec.get("command", [])],
            args=[expand(word, variables) for word in spec.get("args", [])],
            variables=variables,
            working_dir=spec.get("workingDir"),
            folder=folder,
            workspace=workspace,
        )


async def _execute(command: Command, schema: Object | None, redact: Callable[[str], str]) -> tuple[int, str, Outcome]:
    """The exit code, the end of the log, and the output that the log holds."""
    # A pipe of our own: with asyncio's, wait() would also wait for any process left in the background.
    reading, writing = os.pipe()
    log, tail = asyncio.StreamReader(), bytearray()
    loop = asyncio.get_running_loop()
    transport, _ = await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(log), os.fdopen(reading, "rb"))
    with contextlib.closing(transport):
        with os.fdopen(writing, "wb") as sink:
            process = await asyncio.create_subprocess_exec(
                *command.argv,
                env=command.env,
                cwd=command.cwd,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                start_new_session=True,
            )
        reader = asyncio.create_task(containers.output_from_log(_echo_log(log, tail, redact), schema))
        try:
            await process.wait()
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            await asyncio.wait([reader], timeout=1)
    logged = await reader
    return await process.wait(), redact(tail.decode(errors="replace")), logged


async def _echo_log(log: asyncio.StreamReader, tail: bytearray, redact: Callable[[str], str]) -> AsyncIterator[bytes]:
    splitter = LineSplitter(_SHOWN_LINE_BYTES)
    while chunk := await log.read(_CHUNK):
        for line in splitter.feed(chunk):
            _show(line, redact)
        tail[:] = (tail + chunk)[-containers.LOG_TAIL_BYTES :]
        yield chunk
    if splitter.rest:
        _show(splitter.rest, redact)


def _show(line: bytes, redact: Callable[[str], str]) -> None:
    logger.info("%s", redact(line.decode(errors="replace").rstrip()))
