"""A database that an earlier release wrote is migrated to today's schema, and keeps its runs."""

import asyncio
import json
import subprocess
from contextlib import closing

import pytest

from hack.postgres import program
from stepwell.api.query import ListRuns
from stepwell.mirror.archive import MirrorArchive
from stepwell.mirror.database import Database
from stepwell.mirror.pool import ReadPool
from stepwell.mirror.reader import read_run
from tests.compatibility import stage
from tests.support.runtime import NAMESPACE
from tests.support.tables import Tables, fold


async def migrate(url):
    with closing(Database(url)) as database:
        await database.connect()


def schema(url):
    text = subprocess.check_output([program("pg_dump"), "--schema-only", url], text=True)
    return [line for line in text.splitlines() if not line.startswith("\\")]


@pytest.fixture(scope="module")
def fresh_schema(postgres):
    asyncio.run(migrate(url := postgres.create_database()))
    return schema(url)


@pytest.fixture(scope="module", params=stage.SETS, ids=lambda directory: directory.name)
def recorded(request):
    return request.param


@pytest.fixture(scope="module")
def tables(postgres, recorded):
    url = postgres.create_database()
    options = ["--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1", f"--file={recorded / 'mirror.sql'}"]
    subprocess.run([program("psql"), *options, url], check=True)
    asyncio.run(migrate(url))
    return Tables(url)


def events(tables, uid):
    return tables.select("SELECT * FROM stepwell.events WHERE run_uid = $1 ORDER BY seq", uid)


def test_the_migrated_schema_is_that_of_a_fresh_install(tables, fresh_schema):
    assert "CREATE TABLE stepwell.runs (" in fresh_schema
    assert schema(tables.url) == fresh_schema


def test_finished_runs_read_back(tables, recorded):
    expected = json.loads((recorded / "mirrored-runs.json").read_text())
    rows = tables.select("SELECT * FROM stepwell.events ORDER BY seq")
    assert {uid: stage.summary(fold([row for row in rows if row["run_uid"] == uid])) for uid in expected} == expected
    found = asyncio.run(read_run(Database(tables.url), NAMESPACE, "holder"))
    assert stage.summary(found.state) == expected[found.run.uid]
    tables.select("UPDATE stepwell.runs SET deleted_at = finished_at")
    asyncio.run(assert_archived(tables.url, expected))


async def assert_archived(url, expected):
    """Runs that have left the cluster are listed from the mirror."""
    with closing(ReadPool(url)) as pool:
        found = await MirrorArchive(pool, []).list_runs(NAMESPACE, ListRuns(payloads=True))
    phases = {run["metadata"]["uid"]: run["status"]["phase"] for run in found["items"]}
    assert {uid: phases[uid] for uid in expected} == {uid: summary["phase"] for uid, summary in expected.items()}


def test_a_backlog_continues_the_history_that_the_earlier_release_began(tables, recorded):
    async def finish():
        world = await stage.load(json.loads((recorded / "runs/mirror-backlog.json").read_text()))
        await stage.finish(world, {}, mirror=mirror)
        return await world.state()

    mirror = stage.AbsentMirror()
    state = stage.on_virtual_time(finish())
    uid = mirror.feeds[-1].run.uid
    assert 0 < len(events(tables, uid)) < 10
    asyncio.run(stage.write_to_postgres(tables.url, mirror.feeds))
    rows = events(tables, uid)
    assert [row["seq"] for row in rows] == list(range(1, state.seq + 1))
    assert fold(rows) == state
