"""One connection to Postgres, on which no call can hang, and which is migrated before its first use."""

import asyncio
import functools
from collections.abc import Coroutine
from importlib import resources
from typing import Any, TypeVar

import asyncpg

T = TypeVar("T")

CONNECT_SECONDS = 10
STATEMENT_SECONDS = 30
_MIGRATION_SECONDS = 3600
_FILES = resources.files(__package__)


class NewerSchemaError(Exception):
    """The database was migrated by a later Stepwell."""


@functools.cache
def query(name: str) -> str:
    return (_FILES / "queries" / f"{name}.sql").read_text()


def migrations() -> dict[str, str]:
    files = sorted((_FILES / "migrations").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".sql"): file.read_text() for file in files}


class Database:
    def __init__(self, url: str, statement_seconds: float = STATEMENT_SECONDS, *, migrates: bool = True) -> None:
        """With `migrates=False` the schema is left to the leader, so a reader needs no right to change it."""
        self._url, self._statement_seconds, self._migrates = url, statement_seconds, migrates
        self._connection: asyncpg.Connection[asyncpg.Record] | None = None

    def clone(self) -> "Database":
        """Another connection to the same server."""
        return Database(self._url, self._statement_seconds, migrates=self._migrates)

    async def fetch(self, name: str, *arguments: object) -> list[asyncpg.Record]:
        connection = await self.connect()
        return await self._bounded(connection.fetch(query(name), *arguments), self._statement_seconds)

    async def connect(self) -> "asyncpg.Connection[asyncpg.Record]":
        if self._connection is not None and not self._connection.is_closed():
            return self._connection
        connection = self._connection = await self._bounded(_open(self._url), CONNECT_SECONDS)
        if not self._migrates:
            return connection
        try:
            applied = await self._bounded(_begin_migration(connection), self._statement_seconds)
            pending = _pending_migrations(applied)
            await self._bounded(
                _migrate(connection, pending), _MIGRATION_SECONDS if pending else self._statement_seconds
            )
        except BaseException:
            self.close()
            raise
        return connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.terminate()
            self._connection = None

    async def _bounded(self, work: Coroutine[Any, Any, T], seconds: float) -> T:
        """A frozen server never answers asyncpg's request to cancel, so the socket is closed under it instead."""
        task = asyncio.create_task(work)
        # After a timeout or a cancel, nobody else asks for its error.
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            await asyncio.wait([task], timeout=seconds)
        finally:
            if is_late := not task.done():
                self.close()
                task.cancel()
        if is_late:
            raise TimeoutError(f"Postgres did not answer within {seconds:g}s")
        return task.result()


async def _open(url: str) -> "asyncpg.Connection[asyncpg.Record]":
    try:
        # Unnamed statements work through a pooler in transaction mode.
        return await asyncpg.connect(url, statement_cache_size=0, server_settings={"application_name": "stepwell"})
    except KeyError:
        # asyncpg falls back on the name of the process's user, which a container's uid may not have.
        raise ValueError("--database-url names no user; write postgresql://USER:PASSWORD@HOST:5432/DATABASE") from None
    except ValueError as error:
        if isinstance(error, asyncpg.InterfaceError | OSError):
            raise
        # The parser's own message would quote a part of the password.
        raise ValueError("--database-url is malformed; check its port, and percent-encode its password") from None


async def _begin_migration(connection: "asyncpg.Connection[asyncpg.Record]") -> set[str]:
    await connection.execute("BEGIN")
    await connection.execute(query("prepare_migrations"))
    return {row["name"] for row in await connection.fetch(query("applied_migrations"))}


def _pending_migrations(applied: set[str]) -> dict[str, str]:
    known = migrations()
    if unknown := applied - known.keys():
        raise NewerSchemaError(f"the database has migration {max(unknown)}, from a later Stepwell; upgrade this one")
    return {name: script for name, script in known.items() if name not in applied}


async def _migrate(connection: "asyncpg.Connection[asyncpg.Record]", pending: dict[str, str]) -> None:
    for name, script in pending.items():
        await connection.execute(script)
        await connection.execute(query("note_migration"), name)
    await connection.execute("COMMIT")
