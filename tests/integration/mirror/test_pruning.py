"""The mirror's own retention."""

import asyncio
from contextlib import closing, suppress

import pytest

from stepwell.mirror import pruning
from stepwell.mirror.database import Database
from tests.support.tables import INSERT_RUNS, select

CUTOFF = 100_000


@pytest.fixture(scope="module")
def url(postgres):
    return postgres.create_database()


@pytest.fixture
async def database(url):
    with closing(Database(url)) as database:
        connection = await database.connect()
        await connection.execute("DELETE FROM stepwell.runs; DELETE FROM stepwell.definitions")
        yield connection


async def add(url, **runs):
    await select(url, INSERT_RUNS, [{"name": name, "ended": 1, "deleted": 2} | own for name, own in runs.items()])


async def left(url, table="runs", column="name"):
    return {row[column] for row in await select(url, f"SELECT * FROM stepwell.{table}")}


async def test_only_runs_that_left_and_ended_long_ago_go_with_all_their_rows(url, database, monkeypatch):
    monkeypatch.setattr(pruning, "_BATCH_EVENTS", 1)
    kept = {
        "in_cluster": {"deleted": None, "fingerprint": "shared"},
        "running": {"deleted": None, "ended": None},
        "recent": {"ended": 101, "deleted": 102},
        "just_abandoned": {"ended": None, "deleted": 101},
        "unserved": {"namespace": "other"},
    }
    gone = {"old": {"fingerprint": "own"}, "late": {"deleted": 200, "fingerprint": "shared"}, "cut": {"ended": None}}
    await add(url, **kept, **gone)
    await database.execute("""
        INSERT INTO stepwell.definitions VALUES ('own', '{}'), ('shared', '{}');
        INSERT INTO stepwell.events SELECT uid, 1, created_at, 'RunHeld', NULL, '{}' FROM stepwell.runs""")
    assert await pruning.prune(url, CUTOFF, ["shop"]) == len(gone)
    assert await left(url) == await left(url, "events", "run_uid") == kept.keys()
    assert await left(url, "definitions", "fingerprint") == {"shared"}


async def test_what_a_replay_must_know_stays_as_long_as_its_source(url, database):
    family = {
        "source": {"deleted": None},
        "child": {"parent": "source"},
        "replay": {"source": "source"},
        "replay_of_replay": {"source": "replay"},
        "child_of_replay": {"parent": "replay"},
    }
    program = {"program": {"program": "cart", "ended": None, "deleted": None}, "current": {"parent": "program"}}
    await add(url, **family, **program, of_earlier_history={"parent": "program"})
    await database.execute("INSERT INTO stepwell.steps VALUES ('program', 'current', 'Failed', NULL, NULL, NULL, 1)")
    await pruning.prune(url, CUTOFF, [])
    assert await left(url) == {*family, *program}
    await database.execute("UPDATE stepwell.runs SET deleted_at = now() WHERE name = 'source'")
    await pruning.prune(url, CUTOFF, [])
    assert await left(url) == program.keys()


async def test_a_definition_that_a_write_under_way_names_stays(url, database):
    await database.execute("INSERT INTO stepwell.definitions VALUES ('wanted', '{}')")
    async with database.transaction():
        await database.execute("INSERT INTO stepwell.definitions VALUES ('wanted', '{}') ON CONFLICT DO NOTHING")
        await database.execute(INSERT_RUNS, '[{"name": "new", "fingerprint": "wanted"}]')
        pruned = asyncio.create_task(pruning.prune(url, CUTOFF, []))
        while not pruned.done() and not await database.fetch("SELECT 1 FROM pg_locks WHERE NOT granted"):
            continue
    await pruned
    assert await left(url, "definitions", "fingerprint") == {"wanted"}


async def test_the_loop_outlasts_a_failure(url, database, monkeypatch, caplog):
    monkeypatch.setattr(pruning, "_LONGEST_REST_SECONDS", 0.01)
    await add(url, old={})
    await database.execute("ALTER TABLE stepwell.steps RENAME TO away")
    loop = asyncio.create_task(pruning.prune_for_ever(url, 5000, [], lambda: CUTOFF))
    async with asyncio.timeout(60):
        while "cannot prune Postgres" not in caplog.text:
            assert await left(url) == {"old"}
        await database.execute("ALTER TABLE stepwell.away RENAME TO steps")
        while await left(url):
            assert not loop.done()
    loop.cancel()
    with suppress(asyncio.CancelledError):
        await loop
