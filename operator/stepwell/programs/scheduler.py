"""Runs a program's coroutines in an order that depends on nothing but the results that it is given."""

import contextlib
import threading
from collections import deque
from collections.abc import Coroutine, Generator
from dataclasses import dataclass, field
from typing import Any, NoReturn

REAL_IO = (
    "the program awaited real I/O, or used asyncio, which cannot be replayed; "
    "do I/O in an action, and wait with ctx.sleep and ctx.parallel"
)
_MOST_CAUGHT = 100


class Interruption(BaseException):
    """Ends the whole program. It is no Exception, so that an `except Exception` does not swallow it."""


class MisuseError(Interruption):
    """The program's code breaks a rule. The text says which, and what to write instead."""


@dataclass(eq=False)
class Promise:
    is_resolved: bool = False
    value: Any = None
    waiters: list["Task"] = field(default_factory=list)

    def __await__(self) -> Generator["Promise", None, Any]:
        if not self.is_resolved:
            yield self
        return self.value


@dataclass(eq=False)
class Task:
    coroutine: Coroutine[Any, Any, Any]
    is_concurrent: bool
    """It is a concurrent handler, or a branch of one."""
    ended: Promise = field(default_factory=Promise)
    error: Exception | None = None


class Scheduler:
    def __init__(self) -> None:
        self._ready: deque[Task] = deque()
        self._tasks: dict[Task, None] = {}
        self._interruption: Interruption | None = None
        self._caught = 0
        self.current: Task | None = None

    def spawn(self, work: Coroutine[Any, Any, Any], is_concurrent: bool = False) -> Task:
        is_concurrent = is_concurrent or bool(self.current and self.current.is_concurrent)
        self._ready.append(task := Task(work, is_concurrent))
        self._tasks[task] = None
        return task

    def close(self) -> None:
        for task in self._tasks:
            self._caught = 0
            with contextlib.suppress(BaseException):
                task.coroutine.close()

    def resolve(self, promise: Promise, value: object = None) -> None:
        promise.is_resolved, promise.value = True, value
        self._ready.extend(promise.waiters)
        promise.waiters.clear()

    def interrupt(self, interruption: Interruption) -> NoReturn:
        """End the program. `run` raises this again even if the program catches it."""
        self._interruption = self._interruption or interruption
        raise self._interruption

    async def block_if_ignoring_interrupts(self) -> None:
        """A loop with a bare `except:` swallows every interruption, so in the end it is blocked for ever instead."""
        if self._interruption or self.current is None:
            self._caught += 1
            if self._caught > _MOST_CAUGHT:
                await Promise()

    def run(self) -> None:
        """Run tasks until all of them wait. Raises Interruption."""
        try:
            while self._ready:
                self.current = self._ready.popleft()
                self._step(self.current)
                if self.current.ended.is_resolved:
                    del self._tasks[self.current]
                if self._interruption:
                    raise self._interruption
        finally:
            self.current = None

    def _step(self, task: Task) -> None:
        try:
            awaited = task.coroutine.send(None)
        except StopIteration as end:
            self.resolve(task.ended, end.value)
        except Exception as error:  # noqa: BLE001 - whoever waits for the task decides what that means
            task.error = error
            self.resolve(task.ended)
        except Interruption:
            raise
        except BaseException as error:
            # Nothing that a program raises may end the operator, and only the main thread gets a real Ctrl-C.
            if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
                raise
            task.error = RuntimeError(f"the program raised {error!r}")
            self.resolve(task.ended)
        else:
            if not isinstance(awaited, Promise):
                self.interrupt(MisuseError(REAL_IO))
            awaited.waiters.append(task)
