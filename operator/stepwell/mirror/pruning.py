"""Deletes old runs from Postgres. It has its own connection, so that writes do not wait behind it."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from stepwell.api.durations import to_datetime
from stepwell.mirror.database import Database
from stepwell.runtime.ports import Clock

logger = logging.getLogger("stepwell.mirror")

_BATCH_RUNS, _BATCH_EVENTS = 200, 20_000
_BATCH_SECONDS = 600
"""One run can have millions of events."""
_SHORTEST_REST_SECONDS, _LONGEST_REST_SECONDS = 1, 300


async def prune(url: str, ended_before: int, namespaces: Sequence[str]) -> int:
    """Returns how many runs went. No namespaces means all."""
    count, cutoff = 0, to_datetime(max(ended_before, 0))
    with contextlib.closing(Database(url, _BATCH_SECONDS)) as database:
        while gone := await database.fetch("prune_runs", cutoff, namespaces, _BATCH_RUNS, _BATCH_EVENTS):
            count += len(gone)
        await database.fetch("prune_definitions")
    return count


async def prune_for_ever(url: str, retention: int, namespaces: Sequence[str], clock: Clock) -> None:
    while True:
        try:
            if count := await prune(url, clock() - retention, namespaces):
                logger.info("pruned %d runs from Postgres", count)
        except Exception as error:  # noqa: BLE001 - whatever Postgres does, runs must go on
            logger.warning("cannot prune Postgres, and will try again: %s", str(error) or repr(error))
        await asyncio.sleep(min(max(retention / 1000, _SHORTEST_REST_SECONDS), _LONGEST_REST_SECONDS))
