"""Reads back a run that has left the cluster. Except where noted, a call closes the connection that it is given."""

import contextlib
import json
from collections.abc import Iterator

import asyncpg

from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.run import RunState
from stepwell.mirror.database import Database
from stepwell.mirror.rows import fold_events
from stepwell.programs.queries import Publication
from stepwell.runtime.store import StoreError


async def read_run(database: Database, namespace: str, name: str) -> Source | None:
    """The latest run that had this name."""
    with _reading(database, f"read run {name!r} from"):
        if not (found := await database.fetch("latest_run", namespace, name)):
            return None
        saved = await database.fetch("checkpoint_of", uid := found[0]["uid"])
        events = await database.fetch("events_of", uid, saved[0]["last_event"] if saved else 0)
    state = _fold(events, RunState.model_validate_json(saved[0]["state"]) if saved else None)
    return Source(Ref(namespace, name, uid), state, found[0]["spec"] and json.loads(found[0]["spec"]))


async def read_publication(database: Database, namespace: str, name: str) -> Publication | None:
    """This leaves the connection open, since it belongs to the pool."""
    found = await database.fetch("latest_publication", namespace, name)
    if not found:
        return None
    return Publication(found[0]["has_started"], found[0]["program"], json.loads(found[0]["published"] or "null"))


async def read_earlier_history(database: Database, run: Ref) -> tuple[RunState, Object] | None:
    """The run's state just before it last continued as new, and the input with which it did."""
    with _reading(database, f"read run {run.name!r} from"):
        events = await database.fetch("events_of", run.uid, 0)
    if not (ends := [index for index, row in enumerate(events) if row["type"] == "ProgramContinued"]):
        return None
    return _fold(events[: ends[-1]]), json.loads(events[ends[-1]]["data"])["input"]


async def read_replays(database: Database, namespace: str, name: str) -> list[str]:
    with _reading(database, f"look for replays of {name!r} in"):
        return [row["name"] for row in await database.fetch("replays_of", namespace, name)]


async def read_children(database: Database, uid: str) -> list[tuple[str, str]]:
    with _reading(database, "look for a run's children in"):
        return [(row["parent_step"], row["name"]) for row in await database.fetch("children_of", uid)]


def _fold(events: list[asyncpg.Record], state: RunState | None = None) -> RunState:
    return fold_events(((row["type"], row["at"], row["step"], json.loads(row["data"])) for row in events), state)


@contextlib.contextmanager
def _reading(database: Database, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # noqa: BLE001 - asyncpg's errors share no base with those of its sockets
        raise StoreError(f"cannot {what} Postgres: {str(error) or repr(error)}") from None
    finally:
        database.close()
