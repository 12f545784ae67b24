"""Reads the mirror as a user with psql would."""

import asyncio
import contextlib
import json

import asyncpg

from stepwell.mirror.rows import fold_events
from tests.support.waiting import until

INSERT_RUNS = """
INSERT INTO stepwell.runs (
    uid, namespace, name, workflow, phase, labels, created_at, mirrored_at, last_fact, last_event,
    finished_at, deleted_at, fingerprint, program, parent_uid, parent_step
)
SELECT name, coalesce(namespace, 'shop'), name, 'order', 'Failed', jsonb_build_object('stepwell.dev/replay-of', source),
       to_timestamp(0), now(), 1, 1, to_timestamp(ended), to_timestamp(deleted), fingerprint, program, parent, name
FROM jsonb_to_recordset($1) AS given (
    name text, namespace text, ended int, deleted int, fingerprint text, program text, parent text, source text
)"""


async def select(url, statement, *arguments):
    connection = await asyncpg.connect(url)
    try:
        await connection.set_type_codec("jsonb", encoder=json.dumps, decoder=json.loads, schema="pg_catalog")
        return [dict(row) for row in await connection.fetch(statement, *arguments)]
    finally:
        await connection.close()


def fold(events):
    return fold_events((row["type"], round(row["at"].timestamp() * 1000), row["step"], row["data"]) for row in events)


class Tables:
    def __init__(self, url):
        self.url = url

    def select(self, statement, *arguments):
        return asyncio.run(select(self.url, statement, *arguments))

    @contextlib.contextmanager
    def unwritable(self):
        """Meanwhile the mirror can be read, but falls behind."""
        with asyncio.Runner() as runner:
            connection = runner.run(asyncpg.connect(self.url))
            try:
                runner.run(connection.execute("BEGIN; LOCK TABLE stepwell.runs IN EXCLUSIVE MODE"))
                yield
            finally:
                runner.run(connection.close())

    def row(self, run, having="finished_at"):
        """The run's row, once that column is set."""

        def find():
            is_migrated = self.select("SELECT to_regclass('stepwell.runs') AS runs")[0]["runs"]
            statement = f"SELECT * FROM stepwell.runs WHERE uid = $1 AND {having} IS NOT NULL"
            return is_migrated and self.select(statement, run.uid)

        return until(find, f"{having} in the row of run {run.name}")[0]

    def events(self, run):
        return self.select("SELECT * FROM stepwell.events WHERE run_uid = $1 ORDER BY seq", run.uid)

    def audit(self, run):
        """What was done to a run that ends, in order."""
        self.assert_whole(run)
        statement = "SELECT action, actor, step, note FROM stepwell.audit WHERE run_uid = $1 ORDER BY seq"
        return [tuple(row.values()) for row in self.select(statement, run.uid)]

    def assert_whole(self, run):
        """Wait for a finished run's last event. Its events must be its facts, each once, and fold to its state."""
        run.finished()
        self.row(run)
        until(lambda: self.events(run)[-1]["type"] == "RunFinished", f"the last event of run {run.name}")
        events, state = self.events(run), run.state
        assert [event["seq"] for event in events] == list(range(1, state.seq + 1))
        assert fold(events) == state
