import asyncio
from contextlib import closing

import asyncpg
import pytest

from stepwell.mirror import database
from stepwell.mirror.database import Database, NewerSchemaError, migrations
from tests.support.tables import select

APPLIED = "SELECT * FROM stepwell.migrations ORDER BY name"


async def migrate(url, **limits):
    with closing(Database(url, **limits)) as connected:
        await connected.connect()


async def test_a_fresh_database(url):
    await migrate(url)
    tables = await select(url, "SELECT table_name FROM information_schema.tables WHERE table_schema = 'stepwell'")
    assert {row["table_name"] for row in tables} == {
        "runs",
        "steps",
        "events",
        "attempts",
        "audit",
        "definitions",
        "checkpoints",
        "migrations",
    }
    assert [row["name"] for row in await select(url, APPLIED)] == list(migrations())


async def test_a_second_time_changes_nothing(url):
    await migrate(url)
    before = await select(url, APPLIED)
    await migrate(url)
    assert await select(url, APPLIED) == before


async def test_several_at_once(url):
    await asyncio.gather(*(migrate(url) for _ in range(4)))
    assert [row["name"] for row in await select(url, APPLIED)] == list(migrations())


async def test_a_newer_schema_is_refused(url):
    await migrate(url)
    await select(url, "INSERT INTO stepwell.migrations (name) VALUES ('9999_later')")
    with pytest.raises(NewerSchemaError, match=r"9999_later.*upgrade"):
        await migrate(url)


async def test_a_failed_migration_leaves_nothing(url, monkeypatch):
    monkeypatch.setattr(database, "migrations", lambda: migrations() | {"9999_broken": "SELECT 1 / 0"})
    with pytest.raises(asyncpg.DivisionByZeroError):
        await migrate(url)
    assert await select(url, "SELECT to_regnamespace('stepwell') AS found") == [{"found": None}]


async def test_a_migration_may_take_longer_than_a_statement(url, monkeypatch):
    await migrate(url)
    monkeypatch.setattr(database, "migrations", lambda: migrations() | {"9999_slow": "SELECT pg_sleep(1.2)"})
    await migrate(url, statement_seconds=1)
    assert (await select(url, APPLIED))[-1]["name"] == "9999_slow"


async def test_a_freeze_just_after_the_schema_was_checked_is_noticed(url, postgres, monkeypatch):
    await migrate(url)

    def freeze_and_list():
        postgres.freeze()
        return migrations()

    monkeypatch.setattr(database, "migrations", freeze_and_list)
    try:
        with pytest.raises(TimeoutError, match="did not answer within 1s"):
            await migrate(url, statement_seconds=1)
    finally:
        postgres.thaw()


async def test_rows_from_before_items_and_children_are_kept(url, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(database, "migrations", lambda: dict(list(migrations().items())[:2]))
        await migrate(url)
    await select(
        url,
        """WITH run AS (
            INSERT INTO stepwell.runs
                (uid, namespace, name, workflow, labels, phase, created_at, mirrored_at, last_fact, last_event)
            VALUES ('u', 'shop', 'old', 'flow', '{}', 'Running', now(), now(), 2, 2)
        ) INSERT INTO stepwell.steps (run_uid, name, phase, attempts) VALUES ('u', 'a', 'Running', 1)""",
    )
    await migrate(url)
    found = await select(url, "SELECT parent_uid, attempts, item_of, node FROM stepwell.runs, stepwell.steps")
    assert found == [{"parent_uid": None, "attempts": 1, "item_of": None, "node": None}]
