"""Reads the output, or the end of the log, of a container that has exited."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from functools import partial

from stepwell.api.job import CONTAINER_NAME, Job
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.state.reports import Fault, Outcome, lost_output
from stepwell.kube.client import Client, path_of
from stepwell.kube.jobs.logged_output import read_logged_output
from stepwell.kube.jobs.states import Exited, eviction_fault, may_hide_eviction, output_capacity
from stepwell.kube.kinds import EVENT, POD
from stepwell.runtime.executors import containers
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.store import NotFoundError, StoreError
from stepwell.runtime.tasks import backoff_seconds, with_retries

_TAIL_SECONDS = 5
_LOG_READS = 10
_START_ERRORS = ("StartError", "ContainerCannotRun")
_NO_LOG = b"unable to retrieve container logs for "
"""The kubelet answers 200 before it opens a log, so its error comes as the text."""


async def read_result(
    client: Client, job: Job, pod: Object, exited: Exited, secrets: JobSecrets, schema: Object | None = None
) -> Outcome:
    await secrets.read()
    terminated = exited.terminated
    code, message = terminated["exitCode"], terminated.get("message", "")
    is_step, could_not_start = exited.container == CONTAINER_NAME, terminated.get("reason") in _START_ERRORS
    if could_not_start or exited.has_failed:
        log = message if could_not_start else await _tail(client, pod, exited.container) or message
        if is_step and (fault := containers.interpreter_fault(job, code, log)):
            return fault
        if could_not_start:
            return containers.start_fault(code, secrets.line(message))
        subject = "the container" if is_step else f"init container {exited.container!r}"
        return containers.exit_fault(code, secrets.log(log), out_of_memory=exited.is_out_of_memory, subject=subject)
    if may_hide_eviction(pod) and (fault := await with_retries("read Events", partial(_eviction, client, pod))):
        return fault
    if job.output_from == "File":
        return secrets.result(containers.output_from_file(message, output_capacity(pod), schema))
    return secrets.result(await _logged_output(client, pod, terminated.get("containerID", ""), schema))


async def _eviction(client: Client, pod: Object) -> Fault | None:
    ref = Ref.of(pod)
    query = {"fieldSelector": f"involvedObject.uid={ref.uid},reason=Evicted"}
    events = (await client.call("GET", path_of(EVENT, ref.namespace), query=query))["items"]
    return eviction_fault("Evicted", events[0].get("message")) if events else None


async def _tail(client: Client, pod: Object, container: str) -> str:
    tail = b""
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_TAIL_SECONDS):
            async for chunk in _log(client, pod, container, containers.LOG_TAIL_LINES):
                tail = (tail + chunk)[-containers.LOG_TAIL_BYTES :]
    return "" if tail.startswith(_NO_LOG) else tail.decode(errors="replace")


async def _logged_output(client: Client, pod: Object, container_id: str, schema: Object | None) -> Outcome:
    failures = 0
    while True:
        try:
            return await read_logged_output(partial(_log, client, pod, CONTAINER_NAME), container_id, schema)
        except StoreError as error:
            # Only the node's failures are counted. If the API server is down, wait for it.
            await with_retries("reach the API server", partial(client.call, "GET", "/version"))
            failures += 1
            if isinstance(error, NotFoundError) or failures == _LOG_READS:
                message = f"the Job succeeded, but the log that holds its output cannot be read: {error}"
                return lost_output(message)
            await asyncio.sleep(backoff_seconds(failures))


def _log(client: Client, pod: Object, container: str, entries: int | None) -> AsyncIterator[bytes]:
    ref, query = Ref.of(pod), {"container": container, **({"tailLines": str(entries)} if entries else {})}
    return client.stream(path_of(POD, ref.namespace, ref.name, "log"), query)
