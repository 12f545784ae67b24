"""The contract between Stepwell and a Job step's container, whatever runs it: what goes in, and what comes out."""

from collections.abc import AsyncIterable

from stepwell.api import limits
from stepwell.api.job import OWN_VARIABLES, Job
from stepwell.api.names import Ref, generated_name
from stepwell.api.values import BadValueError, Object, parse_json, to_json
from stepwell.engine.effects import Attempt
from stepwell.engine.expressions.joiners import escape_dollars
from stepwell.engine.reports import Fault, Outcome, Success
from stepwell.runtime.lines import LineSplitter

OUTPUT_MARKER = b"::output::"
LOG_TAIL_LINES = 20
LOG_TAIL_CHARACTERS = 1200
LOG_TAIL_BYTES = 4 * LOG_TAIL_CHARACTERS


def job_of(attempt: Attempt) -> Job:
    assert attempt.step.job is not None
    return attempt.step.job


def job_name(run: Ref, step: str, number: int) -> str:
    return generated_name(f"{run.name[:24]}-{step}", run.uid, step, number)


def container_spec(attempt: Attempt, script_path: str, output_path: str) -> Object:
    """In Kubernetes' syntax, so `$(NAME)` and `$$` are still to be expanded."""
    container, script = dict(attempt.container or {}), job_of(attempt).script
    values = (attempt.run.name, attempt.step.name, str(attempt.number), attempt.idempotency_key)
    own = zip(OWN_VARIABLES, (*values, to_json(attempt.input), output_path), strict=True)
    container["env"] = [*({"name": name, "value": escape_dollars(value)} for name, value in own), *container["env"]]
    if script is not None:
        container["command"] = [*([] if script.startswith("#!") else ["sh", "-e"]), escape_dollars(script_path)]
    return container


def output_from_file(text: str, capacity: int = limits.JOB_OUTPUT_FILE_BYTES) -> Outcome:
    """A file that fills its capacity may have been cut, and part of an output is worse than none."""
    if len(text.encode()) >= capacity:
        limit = limits.describe_size(capacity)
        return Fault("InvalidOutput", f"$STEPWELL_OUTPUT must be under {limit}; for up to 1 MiB, use `outputFrom: Log`")
    return _parse(text)


async def output_from_log(chunks: AsyncIterable[bytes]) -> Outcome:
    """The last marked line. Memory stays bounded however long the log or its lines are."""
    splitter, marked = LineSplitter(len(OUTPUT_MARKER) + limits.STEP_OUTPUT_BYTES + len(b"\r!")), b""
    async for chunk in chunks:
        marked = next((line for line in reversed(splitter.feed(chunk)) if line.startswith(OUTPUT_MARKER)), marked)
    if splitter.rest.startswith(OUTPUT_MARKER):
        marked = splitter.rest
    payload = marked.removeprefix(OUTPUT_MARKER).removesuffix(b"\r")
    if len(payload) > limits.STEP_OUTPUT_BYTES:
        limit = limits.describe_size(limits.STEP_OUTPUT_BYTES)
        return Fault("InvalidOutput", f"the ::output:: line is over the limit of {limit}; store the data elsewhere")
    try:
        return _parse(payload.decode())
    except UnicodeDecodeError:
        return Fault("InvalidOutput", "the ::output:: line is not UTF-8 text; encode binary data as base64")


def _parse(text: str) -> Outcome:
    if not text.startswith(("{", "[")):
        return Success(text.removesuffix("\n") if text else None)
    try:
        return Success(parse_json(text))
    except BadValueError as error:
        return Fault("InvalidOutput", f"the output starts with {text[0]}, so it must be JSON, but it {error.problem}")


def start_fault(exit_code: int, cause: str) -> Fault:
    return Fault("JobFailed", f"the container could not start (exit code {exit_code}): {cause}", True, exit_code)


def exit_fault(exit_code: int, log: str, *, out_of_memory: bool = False, subject: str = "the container") -> Fault:
    tail = "\n".join(log.strip().splitlines()[-LOG_TAIL_LINES:])[-LOG_TAIL_CHARACTERS:]
    ending = f"; its log ends: {tail}" if tail else "; its log is empty"
    if out_of_memory:
        message = f"{subject} ran out of memory (exit code {exit_code}); raise resources.limits.memory{ending}"
        return Fault("OOMKilled", message, retryable=True, exit_code=exit_code)
    return Fault(
        "JobFailed", f"{subject} ended with exit code {exit_code}{ending}", retryable=True, exit_code=exit_code
    )
