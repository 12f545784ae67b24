"""Runs action steps as coroutines, within limits, and keeps the Secrets that they read out of what is stored."""

import asyncio
import base64
import contextlib
import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace

from pydantic import ValidationError

from stepwell.actions.base import (
    STEP_LOGGER,
    Action,
    ActionContext,
    ActionError,
    Defer,
    Event,
    FinalError,
    InvalidActionError,
    KeyConflictError,
    WaitForSignal,
)
from stepwell.api.names import SECRET
from stepwell.api.values import BadValueError, Object, Path, check_storable
from stepwell.engine.definition.actions import describe_disabled, describe_fields
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.plan.plan import OK
from stepwell.engine.plan.secret_calls import secret_texts
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Batch, Fault, Line, Orphaned, Outcome, Report, Success, Update, invalid_output
from stepwell.runtime.executors.action_spawns import ActionSpawns
from stepwell.runtime.executors.key_conflicts import after_key_conflict
from stepwell.runtime.executors.redaction import RedactingLogger, Redactor
from stepwell.runtime.executors.secret_input import check_routing_headers, fill_secrets
from stepwell.runtime.ports import Clock, Executor
from stepwell.runtime.store import Store, StoreError

logger = logging.getLogger("stepwell")


class _Lines:
    """Brings an attempt's lines to the event loop from any thread, until the attempt is over."""

    def __init__(self, show: Callable[[Update], None]) -> None:
        self.is_open = True
        self._show, self._loop, self._thread = show, asyncio.get_running_loop(), threading.get_ident()

    def __call__(self, line: Line) -> None:
        if self.is_open and threading.get_ident() == self._thread:
            self._show(line)
        elif self.is_open:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self, line)


class ActionExecutor(Executor):
    def __init__(self, actions: Mapping[str, Action], store: Store, clock: Clock) -> None:
        self._actions, self._store, self._clock = actions, store, clock
        # The attempts that a shutdown cut off. The state counts only those that a crash did.
        self._recovered: set[tuple[str, str, int]] = set()

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        redactor, keep = Redactor(), _Lines(show)
        try:
            # The engine records the timeout. This one stops the work even if that write cannot be made.
            async with asyncio.timeout(attempt.timeout and attempt.timeout / 1000 + 1):
                return redactor.clean(await self._call(attempt, redactor, keep))
        except TimeoutError:
            return Fault("Timeout", "the attempt did not end in time", retryable=True)
        finally:
            keep.is_open = False
            self._recovered.discard((attempt.run.uid, *attempt.key))

    async def recover(self, attempt: Attempt) -> Report | None:
        if attempt.released_until is not None:
            self._recovered.add((attempt.run.uid, *attempt.key))
        return None if attempt.queued else Report(*attempt.key, self._clock(), Orphaned(attempt.crashes))

    async def _call(self, attempt: Attempt, redactor: Redactor, keep: _Lines) -> Outcome:
        name = attempt.step.action or ""
        action = self._actions.get(name)
        if action and action.signature.disabled:
            return Fault("UnknownAction", describe_disabled(name))
        if action is None or action.call is None:
            return Fault("UnknownAction", f"this operator has no action {name!r}; load it with --actions")
        try:
            given, filled = await self._input(attempt, action.signature, redactor)
            spawns = ActionSpawns(attempt, self._actions, self._store, redactor)
            context = replace(self._context(attempt, action.signature, redactor, keep, spawns), secret_places=filled)
            return _as_outcome(await action.call(context, given), tuple(spawns.batches.values()))
        except KeyConflictError as error:
            return after_key_conflict(error, attempt, (attempt.run.uid, *attempt.key) in self._recovered)
        except InvalidActionError as error:
            return Fault("InvalidAction", str(error))
        except BadValueError as error:
            return Fault("InvalidOutput", error.describe("output"))
        except ActionError as error:
            return Fault(
                error.reason,
                error.message,
                error.retryable,
                None,
                error.status,
                error.retry_after_ms,
                work_done=error.work_done,
            )
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from error
            crash = f"the action crashed: {redactor.traceback_of(error)}"
            logger.error("%s", crash)
            keep(Line("error", crash.rstrip()))
            return Fault("ActionCrashed", f"{type(error).__name__}: {error}", retryable=True)

    async def _input(
        self, attempt: Attempt, signature: Signature, redactor: Redactor
    ) -> tuple[object, tuple[Path, ...]]:
        """`with` as the action takes it, and the places in it that hold Secrets."""

        async def read(name: str, key: str) -> str:
            return redactor.remember(await self._read_secret(attempt.run.namespace, name, key))

        # A node and a program's call have no `with` of their own, so nothing in their input is filled in.
        written = attempt.step.with_ or {}
        texts = list(secret_texts(written, signature.secret_places))
        check_routing_headers(written, attempt.input, texts, signature)
        given = await fill_secrets(attempt.input, texts, signature, read)
        return _parse_input(signature, given), tuple(text.place for text in texts)

    def _context(
        self, attempt: Attempt, signature: Signature, redactor: Redactor, keep: _Lines, spawns: ActionSpawns
    ) -> ActionContext:
        readable = signature.readable_secrets(attempt.input)

        async def read_secret(name: str, key: str) -> str:
            if name not in readable:
                raise InvalidActionError(
                    f"the action may not read Secret {name!r}; add it to secrets= of its decorator"
                )
            return redactor.remember(await self._read_secret(attempt.run.namespace, name, key))

        return ActionContext(
            namespace=attempt.run.namespace,
            workflow=attempt.workflow,
            run=attempt.run.name,
            step=attempt.step.name,
            attempt=attempt.number,
            idempotency_key=attempt.idempotency_key,
            deferrals=attempt.deferrals,
            read_secret=read_secret,
            redact=redactor.remember,
            offspring=spawns,
            logger=RedactingLogger(STEP_LOGGER, redactor, keep),
        )

    async def _read_secret(self, namespace: str, name: str, key: str) -> str:
        try:
            secret = await self._store.get(SECRET, namespace, name)
        except StoreError as error:
            raise ActionError("SecretUnavailable", f"cannot read Secret {name!r}: {error}", retryable=True) from None
        if secret is None or key not in (secret.get("data") or {}):
            missing = f"there is no Secret {name!r}" if secret is None else f"Secret {name!r} has no key {key!r}"
            raise ActionError("SecretUnavailable", f"{missing} in namespace {namespace!r}; create it", retryable=True)
        try:
            return base64.b64decode(secret["data"][key]).decode()
        except ValueError:
            message = f"key {key!r} of Secret {name!r} is not UTF-8 text; store it as text"
            raise ActionError("SecretUnavailable", message, retryable=False) from None


def _parse_input(signature: Signature, given: Object) -> object:
    try:
        return signature.parse(given)
    except ValidationError as error:
        assert signature.input is not None
        raise FinalError(describe_fields(signature.input, error, "with"), reason="InvalidInput") from None


def _as_outcome(result: object, batches: tuple[Batch, ...]) -> Outcome:
    if isinstance(result, Defer | WaitForSignal):
        if batches:
            message = "nodes join the run with a success; add them in a call that returns an output"
            return Fault("InvalidAction", message, work_done=isinstance(result, WaitForSignal))
        return result.as_outcome()
    output, event = (result.output, result.name) if isinstance(result, Event) else (result, OK)
    try:
        check_storable(output)
    except BadValueError as error:
        return invalid_output(error.describe("output"))
    return Success(output, event, batches=batches)
