"""The contract between Stepwell and a Job step's container, whatever runs it: what goes in, and what comes out."""

import re
from collections.abc import AsyncIterable

from stepwell.api import limits
from stepwell.api.job import OWN_VARIABLES, Job
from stepwell.api.names import Ref, generated_name
from stepwell.api.values import Object, to_json
from stepwell.engine.expressions.joiners import escape_dollars
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, invalid_output, lost_output
from stepwell.runtime.executors.job_output import read_output
from stepwell.runtime.executors.marked_line import MarkedLine, find_marked_line

LOG_TAIL_LINES = 20
LOG_TAIL_CHARACTERS = 1200
LOG_TAIL_BYTES = 4 * LOG_TAIL_CHARACTERS
# As runc, crun and Python put it.
_NO_INTERPRETER = re.compile(r"^exec .*/script\W+no such file|^\[Errno 2\] .*/script'$", re.IGNORECASE)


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


def output_from_file(text: str, capacity: int = limits.JOB_OUTPUT_FILE_BYTES, schema: Object | None = None) -> Outcome:
    """A file that fills its capacity may have been cut, and part of an output is worse than none."""
    if len(text.encode()) >= capacity:
        limit = limits.describe_size(capacity)
        return invalid_output(f"$STEPWELL_OUTPUT must be under {limit}; for up to 1 MiB, use `outputFrom: Log`")
    return read_output(text, schema)


async def output_from_log(chunks: AsyncIterable[bytes], schema: Object | None = None) -> Outcome:
    return output_from_line(await find_marked_line(chunks), schema)


def output_from_line(line: MarkedLine | None, schema: Object | None = None) -> Outcome:
    """A log with no marked line cannot be told from one that the node has rotated or removed."""
    if line is None:
        message = (
            "the Job succeeded, but its log has no line that starts with ::output::; print one, and print it last, "
            "since a node keeps only the end of a long log, and none once it has removed the container"
        )
        return lost_output(message)
    payload = line.payload
    if len(payload) > limits.STEP_OUTPUT_BYTES:
        limit = limits.describe_size(limits.STEP_OUTPUT_BYTES)
        return invalid_output(f"the ::output:: line is over the limit of {limit}; store the data elsewhere")
    try:
        return read_output(payload.decode(), schema)
    except UnicodeDecodeError:
        return invalid_output("the ::output:: line is not UTF-8 text; encode binary data as base64")


def interpreter_fault(job: Job, exit_code: int, log: str) -> Fault | None:
    """The fault if the script's interpreter is missing. The kernel reports that as if the script were missing."""
    if job.script is None or len(log.strip().splitlines()) != 1:
        return None
    if not job.script.startswith("#!"):
        if not re.search(r"""["'`]sh["'`].* not found in \$PATH""", log):
            return None
        missing, remedy = "sh", "use an image with a shell, or `command` in place of `script`"
    else:
        # The kernel splits only at spaces and tabs, so a carriage return is a part of the name.
        missing, *arguments = re.split(r"[ \t]+", job.script[2:].partition("\n")[0].strip(" \t"))
        if missing.endswith("/env") and exit_code == 127 and re.match(r"\S*env: ", log):
            missing = next((word for word in arguments if word[0] != "-" and "=" not in word), missing)
            if missing.strip() not in log:
                return None
        elif not _NO_INTERPRETER.search(log):
            return None
        is_from_windows = missing.endswith("\r")
        remedy = "end its lines with LF, not CRLF" if is_from_windows else "use an image that has it, or change `#!`"
    message = f"the container could not start: the script's interpreter {missing!r} is missing; {remedy}"
    return Fault("JobFailed", message, retryable=True, exit_code=exit_code)


def start_fault(exit_code: int, cause: str) -> Fault:
    return Fault("JobFailed", f"the container could not start (exit code {exit_code}): {cause}", True, exit_code)


def exit_fault(exit_code: int, log: str, *, out_of_memory: bool = False, subject: str = "the container") -> Fault:
    tail = "\n".join(log.strip().splitlines()[-LOG_TAIL_LINES:])[-LOG_TAIL_CHARACTERS:]
    ending = f"; its log ends: {tail}" if tail else "; its log is empty"
    if out_of_memory:
        cause = f"exit code {exit_code}" if exit_code else "a process was killed, though the exit code was 0"
        message = f"{subject} ran out of memory ({cause}); raise resources.limits.memory{ending}"
        return Fault("OOMKilled", message, retryable=True, exit_code=exit_code)
    return Fault(
        "JobFailed", f"{subject} ended with exit code {exit_code}{ending}", retryable=True, exit_code=exit_code
    )
