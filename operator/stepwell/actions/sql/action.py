"""The SQL connector. Each use has a connection of its own, so no session state passes between tenants."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import asyncpg

from stepwell.actions.base import ActionError, FinalError
from stepwell.actions.guard import AddressGuard
from stepwell.actions.ports import Tls
from stepwell.actions.sql.connection import SizeLimitedConnection, connect
from stepwell.actions.sql.dsn import SQL_ERROR, parse_dsn
from stepwell.actions.sql.errors import as_action_error
from stepwell.actions.sql.script import Command, split_script
from stepwell.actions.sql.values import as_json_value, use_json_values
from stepwell.api import limits
from stepwell.api.values import BadValueError, Object, check_value

# Small values take up to twice as much room on the wire as in JSON.
_WIRE_BYTES = 2 * limits.STEP_OUTPUT_BYTES
_CLOSE_SECONDS = 2
_LEAVES_NOTHING = ("set ", "reset ", "show ", "rollback", "abort")


class SqlClient:
    def __init__(self, guard: AddressGuard) -> None:
        self._guard = guard

    @asynccontextmanager
    async def transaction(self, dsn: str, *, tls: Tls | None = None) -> AsyncIterator["_Session"]:
        async with self._session(dsn, tls, is_transaction=True) as session:
            await session.begin()
            yield session
            await session.commit()

    @asynccontextmanager
    async def session(self, dsn: str, *, tls: Tls | None = None) -> AsyncIterator["_Session"]:
        async with self._session(dsn, tls, is_transaction=False) as session:
            try:
                yield session
                session.check_ended()
            except ActionError as error:
                raise session.after_commits(error) from None

    @asynccontextmanager
    async def _session(self, dsn: str, tls: Tls | None, *, is_transaction: bool) -> AsyncIterator["_Session"]:
        connection = await connect(parse_dsn(dsn, tls), self._guard)
        try:
            with as_action_error("preparing the connection"):
                await use_json_values(connection)
            yield _Session(connection, is_transaction)
        finally:
            await _close(connection)


class _Session:
    def __init__(self, connection: SizeLimitedConnection, is_transaction: bool) -> None:
        self._connection, self._is_transaction = connection, is_transaction
        self._lock = asyncio.Lock()
        self._count = 0
        self._last_commit: str | None = None

    async def begin(self) -> None:
        with as_action_error("beginning the transaction"):
            await self._connection.execute("BEGIN")

    async def query(self, sql: str, *params: object) -> list[Object]:
        async with self._lock:
            self._count += 1
            subject = f"statement {self._count}"
            try:
                commands = split_script(sql, in_transaction=self._is_transaction)
            except ValueError as error:
                raise FinalError(f"{subject} {error}", reason=SQL_ERROR) from None
            if len(commands) == 1:
                return _rows(subject, await self._run(subject, commands[0], sql, params))
            _check_params(subject, commands, params)
            for number, command in enumerate(commands, 1):
                part = f"part {number} of {subject}"
                records = await self._run(part, command, *command.bound(params))
            return _rows(part, records)

    async def _run(self, subject: str, command: Command, sql: str, params: Sequence[object]) -> list[asyncpg.Record]:
        if command.copies_with_client:
            message = f"{subject} is a COPY with STDIN or STDOUT, which a step lacks; use INSERT with params, or SELECT"
            raise FinalError(message, reason=SQL_ERROR)
        self._connection.limiter.bytes_left = _WIRE_BYTES
        commits_itself = not self._connection.is_in_transaction()
        try:
            with as_action_error(subject):
                records = await self._connection.fetch(sql, *params)
        except ActionError:
            if self._connection.limiter.bytes_left >= 0:
                raise
            if commits_itself:  # The server may have committed before the connection was cut.
                self._last_commit = subject
            raise _too_large(subject) from None
        if not self._connection.is_in_transaction() and not command.opening.startswith(_LEAVES_NOTHING):
            self._last_commit = subject
        return records

    async def commit(self) -> None:
        # The action may have caught its own cancellation, and returned.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        self._connection.limiter.bytes_left = _WIRE_BYTES
        with as_action_error("the commit"):
            answer = await self._connection.execute("COMMIT")
        if answer != "COMMIT":
            message = "a statement failed, so Postgres rolled back; let its error pass, or roll back to a savepoint"
            raise FinalError(message, reason=SQL_ERROR)

    def check_ended(self) -> None:
        if self._connection.is_in_transaction():
            raise FinalError("a transaction was left open, so it is rolled back; end it with COMMIT", reason=SQL_ERROR)

    def after_commits(self, error: ActionError) -> ActionError:
        """Another attempt would repeat what has been committed, and a rollback must undo it."""
        if self._last_commit is None:
            return error
        message = f"{error.message}; what ran up to {self._last_commit} is not rolled back"
        # Not InvalidOutput, which says that all the work was done: later statements may never have run.
        return FinalError(
            message, reason=SQL_ERROR if error.reason == "InvalidOutput" else error.reason, work_done=True
        )


def _check_params(subject: str, commands: Sequence[Command], params: Sequence[object]) -> None:
    used = sorted({number for command in commands for number in command.numbers})
    if used != list(range(1, len(params) + 1)):
        names = ", ".join(f"${number}" for number in used) or "no parameters"
        raise FinalError(f"{subject} uses {names}, but has {len(params)} params; make them match", reason=SQL_ERROR)


async def _close(connection: SizeLimitedConnection) -> None:
    """This stops a running statement and rolls back. A frozen server never answers, so the wait is limited."""
    closing = asyncio.create_task(connection.close())
    closing.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
    finally:
        connection.terminate()
        closing.cancel()


def _rows(subject: str, records: list[asyncpg.Record]) -> list[Object]:
    if records and len(set(records[0].keys())) < len(records[0]):
        raise FinalError(f"{subject} returns two columns of one name; rename one with AS", reason=SQL_ERROR)
    rows, size = [], 0
    for index, record in enumerate(records):
        rows.append(row := as_json_value(record))
        try:
            size += check_value(row, _WIRE_BYTES) + 1
        except BadValueError as error:
            raise FinalError(f"{subject}: {error.describe(f'rows[{index}]')}", reason="InvalidOutput") from None
        if size >= limits.STEP_OUTPUT_BYTES:
            raise _too_large(subject)
    return rows


def _too_large(subject: str) -> FinalError:
    limit = limits.describe_size(limits.STEP_OUTPUT_BYTES)
    message = f"{subject} returns rows over the limit of {limit}; select fewer columns, or add a LIMIT"
    return FinalError(message, reason="InvalidOutput")
