"""The SQL connector. Each transaction has a connection of its own, so no session state passes between tenants."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import asyncpg

from stepwell.actions.base import ActionError, FinalError, RetryableError
from stepwell.actions.guard import AddressGuard, AddressRefusedError
from stepwell.actions.sql.connection import SizeLimitedConnection, connect
from stepwell.actions.sql.dsn import SQL_ERROR, parse_dsn
from stepwell.actions.sql.input import check_statement
from stepwell.actions.sql.values import as_json_value, use_json_values
from stepwell.api import limits
from stepwell.api.values import BadValueError, Object, check_value

# Small values take up to twice as much room on the wire as in JSON.
_WIRE_BYTES = 2 * limits.STEP_OUTPUT_BYTES
_CLOSE_SECONDS = 2
# Connection trouble, deadlocks and serialization failures, a lack of resources, shutdowns and cancelled statements,
# system errors, a lock or object in use, and a primary that has become a standby.
_TRANSIENT_STATES = ("08", "40", "53", "57", "58", "55P03", "55006", "25006", "25P03")
_PROTOCOL_VIOLATION = "08P01"


class SqlClient:
    def __init__(self, guard: AddressGuard) -> None:
        self._guard = guard

    @asynccontextmanager
    async def transaction(self, dsn: str) -> AsyncIterator["_Transaction"]:
        target = parse_dsn(dsn)
        with _as_action_error(f"connecting to {target.host}:{target.port}"):
            connection = await connect(target, self._guard)
        try:
            transaction = _Transaction(connection)
            await transaction.begin()
            yield transaction
            await transaction.commit()
        finally:
            await _close(connection)


class _Transaction:
    def __init__(self, connection: SizeLimitedConnection) -> None:
        self._connection = connection
        self._lock = asyncio.Lock()
        self._count = 0

    async def begin(self) -> None:
        with _as_action_error("beginning the transaction"):
            await use_json_values(self._connection)
            await self._connection.execute("BEGIN")

    async def query(self, sql: str, *params: object) -> list[Object]:
        async with self._lock:
            self._count += 1
            subject = f"statement {self._count}"
            try:
                check_statement(sql)
            except ValueError as error:
                raise FinalError(f"{subject} {error}", reason=SQL_ERROR) from None
            self._connection.limiter.bytes_left = _WIRE_BYTES
            try:
                with _as_action_error(subject):
                    records = await self._connection.fetch(sql, *params)
            except ActionError:
                if self._connection.limiter.bytes_left < 0:
                    raise _too_large(subject) from None
                raise
            return _rows(subject, records)

    async def commit(self) -> None:
        # The action may have caught its own cancellation, and returned.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        self._connection.limiter.bytes_left = _WIRE_BYTES
        with _as_action_error("the commit"):
            answer = await self._connection.execute("COMMIT")
        if answer != "COMMIT":
            message = "a statement failed, so Postgres rolled back; let its error pass, or roll back to a savepoint"
            raise FinalError(message, reason=SQL_ERROR)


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


@contextmanager
def _as_action_error(subject: str) -> Iterator[None]:
    try:
        yield
    except AddressRefusedError as refusal:
        raise FinalError(f"{subject} failed: {refusal}", reason=SQL_ERROR) from None
    except asyncpg.PostgresError as error:
        state = error.sqlstate or ""
        is_transient = state.startswith(_TRANSIENT_STATES) and state != _PROTOCOL_VIOLATION
        message = f"{subject} failed: {' '.join(str(error).split())} (SQLSTATE {state})"
        raise ActionError(SQL_ERROR, message, retryable=is_transient) from None
    except asyncpg.UnsupportedClientFeatureError:
        message = f"{subject} uses a type that has no JSON form, such as a range or a row; cast it to text or jsonb"
        raise FinalError(message, reason=SQL_ERROR) from None
    except (asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        text = " ".join(str(error).split())
        raise ActionError(SQL_ERROR, f"{subject} failed: {text}", retryable="is closed" in text) from None
    except OSError as error:
        raise RetryableError(f"{subject} failed: {_describe(error)}", reason=SQL_ERROR) from None


def _describe(error: OSError) -> str:
    match error:
        case socket.gaierror():
            return f"the host name was not found ({error.strerror}); check its spelling and namespace"
        case ssl.SSLError():
            return f"the TLS handshake failed ({error}); check the DSN's sslmode and the server's certificate"
        case TimeoutError():
            return "the server did not answer in time; check the host, the port and any NetworkPolicy"
        case _:
            cause = os.strerror(error.errno) if error.errno else error
            return f"{cause}; check that the server is up on this host and port, and the DSN's sslmode"
