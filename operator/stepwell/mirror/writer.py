"""Writes runs to Postgres in batches. Each batch first asks how far the database has come, so a retry is safe."""

import asyncio
import logging
from collections.abc import Sequence, Set
from itertools import islice

import asyncpg

from stepwell.api import limits
from stepwell.api.durations import to_datetime
from stepwell.engine.rules.replay_history import Source
from stepwell.mirror.database import Database
from stepwell.mirror.reader import read_children, read_replays, read_run
from stepwell.mirror.rows import Position, Rows, rows_for
from stepwell.runtime.ports import Clock
from stepwell.runtime.storage.ledger import BATCH_BYTES
from stepwell.runtime.storage.mirror_feed import MirrorFeed
from stepwell.runtime.tasks import backoff_seconds

logger = logging.getLogger("stepwell.mirror")

_LINGER_SECONDS, _LINGERS = 0.05, 4
_URGENT_FACTS = 16
"""A run with this many facts is flushed at once, because they make each write of its status larger."""
_LONGEST_PAUSE_SECONDS = 5
_RUN_BACKOFF_SECONDS = 15
_READS_AT_ONCE = 2
_BATCH_RUNS = 250
_CACHED_RUNS = 1000
_CACHED_STATE_BYTES = 64 * limits.KIB
_REFUSED_DATA = (asyncpg.DataError, asyncpg.CheckViolationError, asyncpg.ProgramLimitExceededError)


class PostgresMirror:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._waiting: dict[str, MirrorFeed] = {}
        self._waiting_since: dict[str, int] = {}
        self._backing_off: set[str] = set()
        self._deleted: set[str] = set()
        self._listing: tuple[Set[str], int, Sequence[str]] | None = None
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._wake.set()
        self._reading = asyncio.Semaphore(_READS_AT_ONCE)
        self.is_up = self._is_urgent = False

    @property
    def backlog(self) -> int:
        """How many runs have facts that are not known to be in the database."""
        return len(self._waiting)

    @property
    def waiting_since(self) -> int | None:
        return min(self._waiting_since.values(), default=None)

    def offer(self, feed: MirrorFeed) -> None:
        is_big = feed.cached is not None and feed.cached[1].state.size > _CACHED_STATE_BYTES
        if len(self._waiting) >= _CACHED_RUNS or (is_big and not self.is_up):
            feed.cached = None
        self._is_urgent |= (
            feed.cached is None or len(feed.cached[1].facts) >= _URGENT_FACTS or bool(feed.cached[1].backlog)
        )
        self._waiting[feed.run.uid] = feed
        self._waiting_since.setdefault(feed.run.uid, self._clock())
        self._wake_up()

    async def find(self, namespace: str, name: str) -> Source | None:
        async with self._reading:
            return await read_run(self._database.clone(), namespace, name)

    async def replays_of(self, namespace: str, name: str) -> list[str]:
        async with self._reading:
            return await read_replays(self._database.clone(), namespace, name)

    async def children_of(self, uid: str) -> list[tuple[str, str]]:
        async with self._reading:
            return await read_children(self._database.clone(), uid)

    def mark_deleted(self, uid: str) -> None:
        self._deleted.add(uid)
        self._wake_up()

    def mark_unlisted(self, listed: Set[str], began_at: int, namespaces: Sequence[str]) -> None:
        """Mark the runs that were deleted while no operator watched."""
        self._listing = listed, began_at, namespaces
        self._wake_up()

    async def drained(self) -> None:
        await self._idle.wait()

    async def run(self) -> None:
        failures = 0
        try:
            while True:
                await self._wake.wait()
                if failures:
                    await asyncio.sleep(backoff_seconds(failures, _LONGEST_PAUSE_SECONDS))
                else:
                    await self._wait_before_flush()
                self._wake.clear()
                try:
                    await self._flush()
                except Exception as error:  # noqa: BLE001 - whatever Postgres does, runs must go on
                    if failures % 60 == 0:
                        cause = str(error) or repr(error)
                        logger.warning("cannot write to Postgres, and will catch up later: %s", cause)
                    self._database.close()
                    self.is_up, failures = False, failures + 1
                    self._wake.set()
                    continue
                if not self.is_up:
                    logger.info("mirroring to Postgres")
                self.is_up, failures = True, 0
                if not self._wake.is_set():
                    self._idle.set()
        finally:
            self._database.close()

    async def _wait_before_flush(self) -> None:
        """Wait a moment before a flush, so that a short run is written only once."""
        for _ in range(_LINGERS):
            await asyncio.sleep(_LINGER_SECONDS)
            if self._is_urgent:
                break
        self._is_urgent = False

    def _wake_up(self) -> None:
        self._idle.clear()
        self._wake.set()

    async def _flush(self) -> None:
        await self._database.connect()
        while feeds := list(
            islice((f for uid, f in self._waiting.items() if uid not in self._backing_off), _BATCH_RUNS)
        ):
            await self._write_feeds(feeds)
            if len(feeds) < _BATCH_RUNS:
                break
        if deleted := [uid for uid in self._deleted if uid not in self._waiting]:
            await self._database.fetch("mark_deleted", deleted)
            self._deleted.difference_update(deleted)
        if (listing := self._listing) is not None:
            await self._database.fetch("mark_unlisted", list(listing[0]), to_datetime(listing[1]), listing[2])
            if self._listing is listing:
                self._listing = None

    async def _write_feeds(self, feeds: list[MirrorFeed]) -> None:
        found = await self._database.fetch("positions", [feed.run.uid for feed in feeds])
        positions = {row["uid"]: Position(row["last_fact"], row["last_event"]) for row in found}
        batch: list[tuple[MirrorFeed, Rows]] = []
        size = 0
        for feed in feeds:
            if rows := await self._read(feed, positions.get(feed.run.uid, Position())):
                batch.append((feed, rows))
                size += rows.size
            if size >= BATCH_BYTES:
                await self._write(batch)
                batch, size = [], 0
        if batch:
            await self._write(batch)

    async def _read(self, feed: MirrorFeed, position: Position) -> Rows | None:
        if position.fact >= feed.seq:
            self._confirm(feed, position.fact)
            return None
        try:
            if history := await feed.read(position.fact):
                return rows_for(history, position, self._clock())
        except Exception as error:  # noqa: BLE001 - one run must not hold up the others
            self._back_off(feed, error)
        else:
            self._drop(feed)
        return None

    async def _write(self, batch: list[tuple[MirrorFeed, Rows]]) -> None:
        tables = zip(*(rows.tables for _, rows in batch), strict=True)
        arguments = [f"[{','.join(dict.fromkeys(row for rows in table for row in rows))}]" for table in tables]
        try:
            await self._database.fetch("write", *arguments)
        except _REFUSED_DATA as error:
            if len(batch) == 1:
                self._back_off(batch[0][0], error)
            else:
                for entry in batch:
                    await self._write([entry])
        else:
            for feed, rows in batch:
                self._confirm(feed, rows.last_fact)

    def _confirm(self, feed: MirrorFeed, seq: int) -> None:
        if seq >= feed.seq:
            self._drop(feed)
            feed.confirm(seq)
        else:
            self._wake_up()

    def _drop(self, feed: MirrorFeed) -> None:
        # A newer feed goes to the back, so that busy runs cannot keep the others waiting.
        del self._waiting_since[feed.run.uid]
        if (current := self._waiting.pop(feed.run.uid)) is not feed:
            self.offer(current)

    def _back_off(self, feed: MirrorFeed, error: Exception) -> None:
        where = {"namespace": feed.run.namespace, "run": feed.run.name}
        logger.warning("cannot mirror this run, and will try again: %s", error, extra=where)
        feed.cached = None
        self._backing_off.add(feed.run.uid)
        asyncio.get_running_loop().call_later(_RUN_BACKOFF_SECONDS, self._end_backoff, feed.run.uid)

    def _end_backoff(self, uid: str) -> None:
        self._backing_off.discard(uid)
        self._wake_up()
