"""Evaluates users' expressions in child processes, so that a costly one fails its own step and nothing else."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakValueDictionary

from stepwell.api import limits
from stepwell.api.values import Json, Object
from stepwell.engine.expressions.cel import CelError
from stepwell.runtime import sandbox_child

T = TypeVar("T")

_THREADS = 4
_DECISION_SECONDS = 20
_REMEDY = "simplify it, or move the work into a Job"


class _Child:
    def __init__(self) -> None:
        # -P keeps the working folder off the import path; a session of its own keeps Ctrl-C from it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", sandbox_child.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        if not self.ask(b""):
            raise RuntimeError(f"the process for expressions did not start (exit code {self.stop()})")

    def ask(self, request: bytes) -> bytes:
        """Empty if the child has died."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            self._process.stdin.write(request + b"\n")
            self._process.stdin.flush()
        reply = self._process.stdout.readline()
        return reply if reply.endswith(b"\n") else b""

    def stop(self) -> int:
        self._process.kill()
        self._process.communicate()
        return self._process.returncode


class Sandbox:
    """A decision runs on a thread, which waits for a child of its own while the event loop goes on."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "decide")
        self._children: dict[int, _Child] = {}
        self._thread = threading.local()
        self._shares: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    async def run(self, owner: str, work: Callable[[], T]) -> T:
        def timed() -> T:
            self._thread.deadline = time.monotonic() + _DECISION_SECONDS
            return work()

        async with self._shares.setdefault(owner, asyncio.Semaphore(_THREADS // 2)):
            return await asyncio.get_running_loop().run_in_executor(self._pool, timed)

    def evaluate(self, source: str, variables: Object) -> Json:
        if time.monotonic() > self._thread.deadline:
            raise CelError(f"the expressions that are due together took over {_DECISION_SECONDS}s; use fewer of them")
        request, thread = json.dumps([source, variables]).encode(), threading.get_ident()
        # A second child is tried, because the first may have been killed for no fault of this expression.
        for _ in range(2):
            if thread not in self._children:
                self._children[thread] = _Child()
            if reply := self._children[thread].ask(request):
                error, value = json.loads(reply)
                if error is not None:
                    raise CelError(error)
                return value
            if self._children.pop(thread).stop() == -signal.SIGPROF:
                raise CelError(f"it took over the limit of {sandbox_child.CPU_SECONDS}s of CPU time; {_REMEDY}")
        raise CelError(
            f"it needs over the limit of {limits.describe_size(sandbox_child.MEMORY_BYTES)} of memory; {_REMEDY}"
        )

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        while self._children:
            self._children.popitem()[1].stop()
