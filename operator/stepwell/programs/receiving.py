"""The loop behind `ctx.receive`, which passes signals and updates to handlers that each return the next state."""

import inspect
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from stepwell.actions.loading import describe_failure
from stepwell.api import limits
from stepwell.api.values import Json
from stepwell.engine.rules.updates import failure
from stepwell.engine.state.facts import Failure, UpdateAnswered
from stepwell.programs.commands import as_json, checked_spec, command
from stepwell.programs.execution import Execution, json_copy
from stepwell.programs.scheduler import MisuseError, Promise

State = TypeVar("State")
Handler: TypeAlias = Callable[[Any, Any], Any]
"""Takes the state and the payload. It gives, or awaits, the next state, or a Reply, Stop or Concurrently."""


@dataclass(frozen=True)
class Reply(Generic[State]):
    """Answer an update, and go on with `state`."""

    value: Json
    state: State


@dataclass(frozen=True)
class Stop(Generic[State]):
    """End the `receive` with `state`."""

    state: State
    reply: Json = None


@dataclass(frozen=True)
class Concurrently:
    """Carry on with `work` beside the next handlers. What it returns is an update's answer."""

    work: Awaitable[Any]


@dataclass(frozen=True)
class Update:
    handler: Handler
    validator: Callable[[Any, Any], object] | None = None
    """Given copies of the state and the payload. It refuses by raising, or by returning False."""


class Received(NamedTuple):
    state: Any
    timed_out: bool


class Receiver:
    def __init__(
        self,
        execution: Execution,
        logger: "logging.LoggerAdapter[logging.Logger]",
        state: object,
        signals: Mapping[str, Handler],
        updates: Mapping[str, Handler | Update],
    ) -> None:
        self._execution, self._logger, self._state = execution, logger, state
        self._signals = dict(signals)
        self.updates = {name: each if isinstance(each, Update) else Update(each) for name, each in updates.items()}
        self.is_open = True
        self._is_handling = False
        self._changes: deque[tuple[Callable[[Any], object], Promise]] = deque()
        self._concurrent = 0
        self._all_ended = Promise()
        if not self._signals and not self.updates:
            raise ValueError("receive has no handler; give it signals= or updates=")
        for name, handler in (*self._signals.items(), *((name, each.handler) for name, each in self.updates.items())):
            checked_spec("receive", {"signal": {"name": name}})
            if not callable(handler):
                raise ValueError(
                    f"the handler of {name!r} is {handler!r}; pass a function of the state and the payload"
                )

    async def run(self, until: int | None) -> Received:
        signals, updates = tuple(sorted(self._signals)), tuple(sorted(self.updates))
        names = ", ".join(dict.fromkeys(signals + updates))
        given = {key: list(each) for key, each in (("signals", signals), ("updates", updates)) if each}
        wait = command("receive", names, given, "receive", signals=signals, updates=updates, until=until)
        try:
            while (message := (await self._execution.call(wait))[1]) and await self._handle(message):
                pass
        except Exception:
            await self._close()
            raise
        await self._close()
        return Received(self._state, timed_out=message is None)

    def refusal(self, name: str, payload: Json) -> Failure | None:
        if (validator := self.updates[name].validator) is None:
            return None
        try:
            verdict = self._execution.run_read_only(
                "a validator", lambda: validator(deepcopy(self._state), json_copy(payload))
            )
        except (Exception, MisuseError) as error:  # noqa: BLE001 - raising is how it refuses
            is_meant = isinstance(error, ValueError) and str(error)
            return failure("InvalidUpdate", str(error) if is_meant else describe_failure(error))
        if inspect.iscoroutine(verdict):
            verdict.close()
            return failure("InvalidUpdate", f"the validator of {name!r} cannot await; write it as a plain `def`")
        return failure("InvalidUpdate", f"the validator of {name!r} refused it") if verdict is False else None

    async def update_state(self, change: Callable[[Any], object]) -> Any:
        """A handler that is under way holds the state, so the change waits for its end."""
        if not self._is_handling:
            return self._apply(change)
        self._changes.append((change, applied := Promise()))
        state, error = await applied
        if error:
            raise error
        return state

    def _apply(self, change: Callable[[Any], object]) -> Any:
        if inspect.iscoroutine(state := change(self._state)):
            state.close()
            self._execution.refuse("update_state is atomic, so its function cannot await; pass a plain function")
        if state is None and self._state is not None:
            self._execution.refuse("the function given to update_state returned nothing; return the next state")
        self._state = state
        return state

    async def _close(self) -> None:
        self.is_open = False
        self._release_state()
        if self._concurrent:
            await self._all_ended

    async def _handle(self, message: Mapping[str, Any]) -> bool:
        """False if the handler has stopped the loop."""
        name, update = message["name"], message.get("update")
        handler = self.updates[name].handler if update else self._signals[name]
        self._is_handling = True
        try:
            result = handler(self._state, message["payload"])
            result = await result if inspect.isawaitable(result) else result
            self._take(name, update, result)
        except Exception as error:
            self._fail(update, error)
            raise
        self._release_state()
        return not isinstance(result, Stop)

    def _take(self, name: str, update: str | None, result: object) -> None:
        if isinstance(result, Concurrently):
            if not inspect.isawaitable(result.work):
                self._execution.refuse(
                    "Concurrently needs the call of an `async def`, as in Concurrently(work(payload))"
                )
            self._concurrent += 1
            self._execution.scheduler.spawn(self._run_concurrently(name, update, result.work), is_concurrent=True)
            return
        if result is None and self._state is not None:
            self._execution.refuse(
                f"the handler of {name!r} returned nothing; return the state, even if it is the same"
            )
        self._answer(
            update, result.value if isinstance(result, Reply) else result.reply if isinstance(result, Stop) else None
        )
        self._state = result.state if isinstance(result, Reply | Stop) else result

    def _release_state(self) -> None:
        self._is_handling = False
        while self._changes:
            change, applied = self._changes.popleft()
            try:
                self._execution.scheduler.resolve(applied, (self._apply(change), None))
            except Exception as error:  # noqa: BLE001 - it belongs to the handler that asked for the change
                self._execution.scheduler.resolve(applied, (None, error))

    async def _run_concurrently(self, name: str, update: str | None, work: Awaitable[Any]) -> None:
        try:
            self._answer(update, self._checked_reply(await work))
        except Exception as error:  # noqa: BLE001 - it fails only this message
            self._fail(update, error)
            if update is None:
                self._logger.error("the concurrent handler of signal %r failed: %s", name, describe_failure(error))
        self._concurrent -= 1
        if not self._concurrent and not self.is_open:
            self._execution.scheduler.resolve(self._all_ended)

    def _checked_reply(self, result: object) -> object:
        if isinstance(result, Concurrently):
            if inspect.iscoroutine(result.work):
                result.work.close()
            self._execution.refuse("a concurrent handler cannot start another; await the work, or use ctx.parallel")
        if isinstance(result, Reply | Stop):
            self._execution.refuse(
                "a concurrent handler returns only its answer; change the state with ctx.update_state"
            )
        return result

    def _answer(self, update: str | None, reply: object) -> None:
        if update is not None:
            value = as_json("reply", reply, limits.SIGNAL_PAYLOAD_BYTES)
            self._execution.emitted.answers.append(UpdateAnswered(signal=update, reply=value))

    def _fail(self, update: str | None, error: Exception) -> None:
        if update is not None:
            cause = failure("HandlerFailed", describe_failure(error))
            self._execution.emitted.answers.append(UpdateAnswered(signal=update, error=cause))
