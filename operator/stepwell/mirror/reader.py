"""Reads back a run that has left the cluster."""

import contextlib
import json

from stepwell.api.names import Ref
from stepwell.engine.replay import Source
from stepwell.mirror.database import Database
from stepwell.mirror.rows import fold_events
from stepwell.runtime.ports import StoreError


async def read_run(database: Database, namespace: str, name: str) -> Source | None:
    """The latest run that had this name. The connection is closed afterwards."""
    with contextlib.closing(database):
        try:
            if not (found := await database.fetch("latest_run", namespace, name)):
                return None
            events = await database.fetch("events_of", found[0]["uid"])
        except Exception as error:  # noqa: BLE001 - asyncpg's errors share no base with those of its sockets
            raise StoreError(f"cannot read run {name!r} from Postgres: {str(error) or repr(error)}") from None
    state = fold_events((row["type"], row["at"], row["step"], json.loads(row["data"])) for row in events)
    return Source(Ref(namespace, name, found[0]["uid"]), state, found[0]["spec"] and json.loads(found[0]["spec"]))


async def read_replays(database: Database, namespace: str, name: str) -> list[str]:
    with contextlib.closing(database):
        try:
            return [row["name"] for row in await database.fetch("replays_of", namespace, name)]
        except Exception as error:  # noqa: BLE001 - as above
            raise StoreError(f"cannot look for replays of {name!r} in Postgres: {str(error) or repr(error)}") from None
