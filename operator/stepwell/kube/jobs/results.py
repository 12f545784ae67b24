"""Reads the output, or the end of the log, of a container that has exited."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from functools import partial

from stepwell.api.job import CONTAINER_NAME, Job
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.reports import Fault, Outcome
from stepwell.kube.client import Client, path_of
from stepwell.kube.jobs.verdicts import Exited, output_capacity
from stepwell.kube.kinds import POD
from stepwell.runtime import containers
from stepwell.runtime.ports import GoneError, StoreError
from stepwell.runtime.tasks import pause_after, persistently

_TAIL_SECONDS = 5
_LOG_READS = 10


async def read_result(client: Client, job: Job, pod: Object, exited: Exited) -> Outcome:
    terminated = exited.terminated
    code, message = terminated["exitCode"], terminated.get("message", "")
    if terminated.get("reason") in ("StartError", "ContainerCannotRun"):
        return containers.start_fault(code, message)
    if code:
        subject = "the container" if exited.container == CONTAINER_NAME else f"init container {exited.container!r}"
        log = await _tail(client, pod, exited.container) or message
        return containers.exit_fault(code, log, out_of_memory=terminated.get("reason") == "OOMKilled", subject=subject)
    if job.output_from == "File":
        return containers.output_from_file(message, output_capacity(pod))
    return await _logged_output(client, pod)


async def _tail(client: Client, pod: Object, container: str) -> str:
    tail = b""
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_TAIL_SECONDS):
            async for chunk in _log(client, pod, container=container, tailLines=str(containers.LOG_TAIL_LINES)):
                tail = (tail + chunk)[-containers.LOG_TAIL_BYTES :]
    return tail.decode(errors="replace")


async def _logged_output(client: Client, pod: Object) -> Outcome:
    failures = 0
    while True:
        try:
            return await containers.output_from_log(_log(client, pod, container=CONTAINER_NAME))
        except StoreError as error:
            # A node that does not answer counts against the step. An API server that does not is waited for.
            await persistently("reach the API server", partial(client.call, "GET", "/version"))
            failures += 1
            if isinstance(error, GoneError) or failures == _LOG_READS:
                message = f"the Job succeeded, but the log that holds its output cannot be read: {error}"
                return Fault("OutputLost", message, retryable=True)
            await asyncio.sleep(pause_after(failures))


def _log(client: Client, pod: Object, **query: str) -> AsyncIterator[bytes]:
    ref = Ref.of(pod)
    return client.stream(path_of(POD, ref.namespace, ref.name, "log"), query)
