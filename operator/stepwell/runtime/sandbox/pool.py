"""Evaluates users' expressions in child processes, so that a costly one fails its own step and nothing else."""

import asyncio
import contextlib
import json
import queue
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
from stepwell.runtime.sandbox import child as child_process

T = TypeVar("T")

_CHILDREN = 4
_SPARE_SECONDS = 30
_BUSY_CHILD_SECONDS = 0.25
_THREADS = 32
_THREADS_PER_NAMESPACE = 8
_THREADS_PER_DEFINITION = 2
_DECISION_SECONDS = 20
_QUICK_SECONDS, _QUICK_RUNS = 0.05, 3
_RUNS_AFTER_A_SLOW_ONE = 200
_REMEMBERED = 4096
_REMEDY = "simplify it, or move the work into a Job"


class _NeedsThreadError(BaseException):
    """The event loop must not wait for a child. It is no Exception, so that nothing in the engine catches it."""


class _Child:
    def __init__(self) -> None:
        # -P keeps the working folder off the import path; a session of its own keeps Ctrl-C from it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", child_process.__name__],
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
    """A decision runs on a thread, and takes its turn at a child for each expression while the event loop goes on."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "decide")
        self._shares: WeakValueDictionary[tuple[str, ...], asyncio.Semaphore] = WeakValueDictionary()
        """By namespace, and by namespace and definition, so that neither can take all the threads."""
        self._evaluations = ThreadPoolExecutor(_CHILDREN, "evaluate")
        self._idle: queue.LifoQueue[_Child] = queue.LifoQueue()
        self._has_had_child = False
        self._decision = threading.local()
        self._shrink_timer: asyncio.TimerHandle | None = None
        self._quick_runs: dict[str, int] = {}
        """By definition, how many in a row were quick and asked no child."""

    async def run(
        self,
        namespace: str,
        definition: str,
        work: Callable[[], T],
        *,
        is_pure: bool = True,
        refresh: Callable[[], None] | None = None,
    ) -> T:
        """Moving to a thread costs more than a quick decision, so a definition with only those stays on the loop."""
        if is_pure and self._quick_runs.get(definition, 0) >= _QUICK_RUNS:
            with contextlib.suppress(_NeedsThreadError):
                return self._timed(definition, work, may_wait=False)
        loop = asyncio.get_running_loop()
        of_definition = self._shares.setdefault((namespace, definition), asyncio.Semaphore(_THREADS_PER_DEFINITION))
        of_namespace = self._shares.setdefault((namespace,), asyncio.Semaphore(_THREADS_PER_NAMESPACE))
        async with of_definition, of_namespace:
            if refresh:
                refresh()
            result = await loop.run_in_executor(self._pool, self._timed, definition, work, True)
        if self._idle.qsize() > 1 and self._shrink_timer is None:
            self._shrink_timer = loop.call_later(_SPARE_SECONDS, self._shrink)
        return result

    def _shrink(self) -> None:
        """A child takes memory, and a quiet operator needs only one."""
        self._shrink_timer = None
        self._evaluations.submit(self._stop_children, 1)

    def _stop_children(self, kept: int) -> None:
        with contextlib.suppress(queue.Empty):
            while self._idle.qsize() > kept:
                self._idle.get_nowait().stop()

    def _timed(self, definition: str, work: Callable[[], T], may_wait: bool) -> T:
        decision, began = self._decision, time.thread_time()
        decision.seconds, decision.may_wait, decision.has_evaluated = 0, may_wait, False
        try:
            return work()
        finally:
            if len(self._quick_runs) > _REMEMBERED:
                self._quick_runs.clear()
            count = self._quick_runs.get(definition, 0)
            if time.thread_time() - began > _QUICK_SECONDS:
                count = -_RUNS_AFTER_A_SLOW_ONE
            self._quick_runs[definition] = min(count, 0) if decision.has_evaluated else count + 1

    def evaluate(self, source: str, variables: Object, is_condition: bool = False) -> Json:
        self._decision.has_evaluated = True
        if not self._decision.may_wait:
            raise _NeedsThreadError
        if self._decision.seconds > _DECISION_SECONDS:
            raise CelError(
                f"the expressions that are due together took over {_DECISION_SECONDS}s of CPU time; "
                "use fewer of them, or a lower parallelism"
            )
        request = json.dumps([source, variables, is_condition]).encode()
        error, value, seconds = self._evaluations.submit(self._ask, request).result()
        self._decision.seconds += seconds
        if error is not None:
            raise CelError(error)
        return value

    def close(self) -> None:
        if self._shrink_timer:
            self._shrink_timer.cancel()
        self._evaluations.shutdown(cancel_futures=True)
        self._pool.shutdown(cancel_futures=True)
        self._stop_children(0)

    def _ask(self, request: bytes) -> tuple[str | None, Json, float]:
        """The error, the value, and the CPU time that it took: a busy machine must not fail sound expressions."""
        memory = limits.describe_size(child_process.MEMORY_BYTES)
        error, value = f"it needs over the limit of {memory} of memory; {_REMEDY}", None
        seconds: float = child_process.CPU_SECONDS
        # A new child is tried too, because the first may have been killed for no fault of this expression.
        for find_child in (self._any_child, _Child):
            child = find_child()
            if reply := child.ask(request):
                self._idle.put(child)
                error, value, seconds = json.loads(reply)
                break
            if child.stop() == -signal.SIGPROF:
                error = f"it took over the limit of {child_process.CPU_SECONDS}s of CPU time; {_REMEDY}"
                break
        return error, value, seconds

    def _any_child(self) -> _Child:
        """Most expressions take far less time than starting a child, so a busy one is waited for."""
        try:
            return self._idle.get(self._has_had_child, _BUSY_CHILD_SECONDS)
        except queue.Empty:
            self._has_had_child = True
            return _Child()
