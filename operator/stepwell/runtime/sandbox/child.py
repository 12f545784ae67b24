"""The process that evaluates expressions: one JSON line in, one out. The kernel ends it if it passes a limit."""

import contextlib
import json
import resource
import signal
import sys
import time

from stepwell.api import limits
from stepwell.api.values import BadValueError, check_value
from stepwell.engine.expressions.cel import CelError, evaluate

CPU_SECONDS = 1
MEMORY_BYTES = 512 * limits.MIB


def _answer(request: bytes) -> bytes:
    """The error, the value, and the CPU time that it took."""
    began, problem, value = time.process_time(), None, None
    try:
        value = evaluate(*json.loads(request))
        check_value(value, limits.STEP_OUTPUT_BYTES)
    except CelError as error:
        problem = str(error)
    except BadValueError as error:
        problem = error.describe("result")
    return json.dumps([problem, value if problem is None else None, time.process_time() - began]).encode()


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError):  # macOS has no such limit.
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    for request in sys.stdin.buffer:
        # CPU time, not wall time: a busy machine must not fail a sound expression. The signal also ends native code.
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        reply = _answer(request) if request.strip() else b"ready"
        signal.setitimer(signal.ITIMER_PROF, 0)
        sys.stdout.buffer.write(reply + b"\n")
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
