"""The few connections on which a replica reads the mirror for users, and the time that each read may take."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import asyncpg

from stepwell.mirror.database import Database
from stepwell.runtime.store import StoreError

CONNECTIONS = 4
READ_SECONDS = 5


class ReadPool:
    def __init__(self, url: str, seconds: float = READ_SECONDS) -> None:
        self._seconds = seconds
        self._all = [Database(url, migrates=False) for _ in range(CONNECTIONS)]
        # The last one used comes first, so a quiet replica opens only one.
        self._idle: asyncio.LifoQueue[Database] = asyncio.LifoQueue()
        for database in self._all:
            self._idle.put_nowait(database)

    @contextlib.asynccontextmanager
    async def borrow(self) -> AsyncIterator[Database]:
        """Raises StoreError. The time includes the wait for a connection."""
        try:
            async with asyncio.timeout(self._seconds):
                database = await self._idle.get()
                try:
                    yield database
                finally:
                    self._idle.put_nowait(database)
        except TimeoutError:
            raise StoreError(f"Postgres did not answer within {self._seconds:g}s") from None
        except (asyncpg.UndefinedTableError, asyncpg.UndefinedColumnError):
            raise StoreError("the leading operator has yet to migrate Postgres") from None
        except StoreError:
            raise
        except Exception as error:  # noqa: BLE001 - asyncpg's errors share no base with those of its sockets
            raise StoreError(f"cannot read Postgres: {str(error) or repr(error)}") from None

    def close(self) -> None:
        for database in self._all:
            database.close()
