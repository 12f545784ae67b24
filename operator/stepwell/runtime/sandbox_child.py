"""The process that evaluates expressions: one JSON line in, one out. The kernel ends it if it passes a limit."""

import contextlib
import json
import resource
import signal
import sys

from stepwell.api import limits
from stepwell.api.values import BadValueError, check_value
from stepwell.engine.expressions.cel import CelError, evaluate

CPU_SECONDS = 1
MEMORY_BYTES = 512 * limits.MIB


def _answer(request: bytes) -> bytes:
    try:
        value = evaluate(*json.loads(request))
        check_value(value, limits.STEP_OUTPUT_BYTES)
    except CelError as error:
        return json.dumps([str(error), None]).encode()
    except BadValueError as error:
        return json.dumps([error.describe("result"), None]).encode()
    return json.dumps([None, value]).encode()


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
