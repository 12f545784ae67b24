"""Stands in for the SQL that PostgresMirror sends, with the key of `events` and its all-or-nothing write."""

import asyncio
import json

from stepwell.api.durations import parse_time
from stepwell.mirror.database import STATEMENT_SECONDS


class Postgres:
    def __init__(self):
        self.runs, self.events, self.deleted = {}, {}, set()
        self.outage = None
        """`down` or `frozen`."""

    def positions(self, uids):
        return [self.runs[uid] for uid in uids if uid in self.runs]

    def write(self, _definitions, runs, _steps, events, *_):
        events = json.loads(events)
        if any(event["seq"] in self.events.get(event["run_uid"], ()) for event in events):
            raise OSError("duplicate key in events")
        for event in events:
            self.events.setdefault(event["run_uid"], {})[event["seq"]] = event
        self.runs.update((run["uid"], run) for run in json.loads(runs))

    def mark_deleted(self, uids):
        self.deleted.update(uid for uid in uids if uid in self.runs)

    def mark_unlisted(self, listed, began_at, _namespaces):
        older = (uid for uid, run in self.runs.items() if parse_time(run["mirrored_at"]) < began_at.timestamp() * 1000)
        self.deleted.update(uid for uid in older if uid not in listed)


class Database:
    """One leader's connection."""

    def __init__(self, leader, postgres):
        self._leader, self._postgres = leader, postgres

    async def connect(self):
        if self._postgres.outage:
            await asyncio.sleep(STATEMENT_SECONDS if self._postgres.outage == "frozen" else 0)
            raise OSError("Postgres is away")

    async def fetch(self, name, *arguments):
        await self.connect()
        statement = getattr(self._postgres, name)
        return await self._leader.call(f"sql {name}", lambda: statement(*arguments), is_write=name == "write")

    def close(self):
        """No state is kept between statements."""
