"""What users read of the mirror, in pages of bounded size. The caller has checked their rights."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime

from stepwell.api import limits, query
from stepwell.api.actors import ActorAnnotation
from stepwell.api.durations import format_duration, format_time, parse_time, to_datetime
from stepwell.api.names import REPLAY_LABEL, RUN, key_label, keyed_run_name
from stepwell.api.values import Object, present
from stepwell.mirror.pool import ReadPool
from stepwell.mirror.selectors import as_jsonpath

PAGE_BYTES = limits.MIB
_MOST_RUNS, _MOST_EVENTS = 1000, 5000
_SEARCHED_EVENTS = 50_000
"""A page of one step's events looks no further than this."""


class MirrorArchive:
    """Its calls raise StoreError, and give None for a run that the mirror does not have."""

    def __init__(self, pool: ReadPool, namespaces: Sequence[str]) -> None:
        """No namespaces means all."""
        self._pool, self._namespaces = pool, namespaces

    async def list_runs(self, namespace: str, request: query.ListRuns) -> Object:
        """Raises BadSelectorError."""
        limit, (time, _, uid) = min(request.limit, _MOST_RUNS), request.cursor.partition("_")
        scope = (None if request.all_namespaces else namespace, self._namespaces)
        filters = (request.workflow, request.phase, as_jsonpath(request.labels))
        before = (to_datetime(int(time)) if time else None, uid)
        async with self._pool.borrow() as database:
            listed = await database.fetch("list_runs", *scope, *filters, *before, limit + 1)
            uids = [row["uid"] for row in listed[:limit]]
            rows = await database.fetch("describe_runs", uids, request.payloads, PAGE_BYTES)
        cursor = ""
        if len(rows) < len(listed):
            last = listed[len(rows) - 1]
            cursor = f"{parse_time(last['created_at'].isoformat())}_{last['uid']}"
        # A run may have been pruned between the two statements.
        return {"items": [_resource(json.loads(row["run"])) for row in rows if row["run"]], "cursor": cursor}

    async def get_run(self, namespace: str, run: str) -> Object | None:
        workflow, slash, key = run.partition("/")
        named = (keyed_run_name(workflow, key), workflow, key_label(key)) if slash else (run, None, None)
        async with self._pool.borrow() as database:
            if not (found := await database.fetch("find_run", namespace, *named)):
                return None
            (row,) = await database.fetch("describe_runs", [found[0]["uid"]], True, PAGE_BYTES)
            saved = await database.fetch("checkpoint_position", found[0]["uid"])
        if row["run"] is None:
            return None
        return {
            "resource": _resource(json.loads(row["run"])),
            "definition": json.loads(found[0]["definition"] or "null"),
            "checkpoint": saved[0]["last_event"] if saved else None,
        }

    async def list_events(self, namespace: str, request: query.ListEvents) -> Object | None:
        async with self._pool.borrow() as database:
            if not (found := await database.fetch("extent_of", namespace, request.run, request.uid, request.after)):
                return None
            until, limit = (
                min(found[0]["last_event"], request.after + _SEARCHED_EVENTS),
                min(request.limit, _MOST_EVENTS),
            )
            rows = await database.fetch(
                "event_page", request.uid, request.after, until, request.step, limit, PAGE_BYTES
            )
        reached = rows[-1]["seq"] if rows and rows[-1]["fills_page"] else until
        return {
            "items": [
                {name: row[name] for name in ("seq", "type", "at", "step")}
                | {"data": json.loads(row["data"] or "null")}
                for row in rows
            ],
            "lead": found[0]["lead"] or 0,
            "lastFact": found[0]["last_fact"],
            "after": reached if reached < found[0]["last_event"] else None,
        }

    async def read_large(self, namespace: str, request: query.ReadLarge) -> Object | None:
        which = (namespace, request.run, request.uid, request.seq, request.checkpoint)
        async with self._pool.borrow() as database:
            if not (found := await database.fetch("large_piece", *which, request.offset, PAGE_BYTES)):
                return None
        # Postgres counts characters, which take up to four bytes.
        whole = found[0]["text"]
        text = whole.encode()[:PAGE_BYTES].decode(errors="ignore")
        has_more = len(text) < len(whole) or len(whole) == PAGE_BYTES
        return {"text": text, "offset": request.offset + len(text) if has_more else None}


def _resource(row: Object) -> Object:
    metadata = {name: row[name] for name in ("namespace", "name", "uid", "labels")}
    created_at = datetime.fromisoformat(row["created_at"]).astimezone(UTC)
    metadata["creationTimestamp"] = created_at.strftime("%Y-%m-%dT%H:%M:%SZ")
    if row["started_by"]:
        metadata["annotations"] = {ActorAnnotation.STARTED.value: f"1:{row['started_by']}"}
    spec = row["spec"] or _earlier_spec(row)
    start, end = (row[column] and parse_time(row[column]) for column in ("started_at", "finished_at"))
    status = {
        **{name: row[name] for name in ("phase", "reason", "message", "progress", "fingerprint", "program")},
        "output": row["output"],
        "published": row["published"],
        "startedBy": row["started_by"],
        "parent": row["parent_name"],
        "version": start and row["version"],
        "replayOf": start and spec.get("replay", {}).get("run"),
        "startedAt": start and format_time(start),
        "finishedAt": end and format_time(end),
        "duration": end and format_duration(end - (start or end)),
    }
    typed = {"apiVersion": RUN.api_version, "kind": RUN.name}
    return typed | {"metadata": metadata, "spec": spec, "status": present(status)}


def _earlier_spec(row: Object) -> Object:
    """For a row from before the mirror kept specs."""
    parent = row["parent_uid"] and {"run": row["parent_name"], "uid": row["parent_uid"], "step": row["parent_step"]}
    source = row["labels"].get(REPLAY_LABEL)
    return present(
        {"workflow": row["workflow"], "input": row["input"], "parent": parent, "replay": source and {"run": source}}
    )
