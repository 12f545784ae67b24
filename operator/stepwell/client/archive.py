"""Asks the operator for what only it can read: the mirror, and programs' queries.

Each request is a dry-run create of a WorkflowQuery, which a webhook answers. So the API server says who is asking,
whatever the kind of credentials, and nobody needs the operator's address or the database's password.
"""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass

from stepwell.api.names import API_VERSION, QUERY, Ref
from stepwell.api.query import NO_MIRROR
from stepwell.api.values import Json, Object
from stepwell.client.cluster import Cluster
from stepwell.client.errors import (
    ClientError,
    ForbiddenError,
    NotFoundError,
    RejectedError,
    UnavailableError,
    translated,
)
from stepwell.engine.state.facts import AnyFact, AttemptStarted
from stepwell.engine.state.run import RunState
from stepwell.kube.client import path_of
from stepwell.mirror.rows import SNAPSHOT, as_fact, fold_events
from stepwell.runtime.store import StoreError
from stepwell.views.history import is_about, outline

_ERRORS = {
    "BadRequest": ClientError,
    "NotFound": NotFoundError,
    "Forbidden": ForbiddenError,
    "Unavailable": UnavailableError,
}
_EVENTS_AT_ONCE = 5000
_REFUSED_UNANSWERED = "no operator answered"
"""Part of the message with which the chart's admission policy refuses an unanswered query."""


class NoMirrorError(UnavailableError):
    """The installation has no Postgres."""


@dataclass(frozen=True)
class ArchivedRun:
    resource: Object
    definition: Object | None
    checkpoint: int | None = None
    """The event at which the mirror saved its state."""


class Archive:
    """Its calls raise ClientError."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    async def runs(self, namespace: str, filters: Object, limit: int, cursor: str) -> tuple[list[Object], str]:
        """Deleted runs as resources, the newest first. `filters` has `workflow`, `phase`, `labels` and `payloads`."""
        page = await self._ask(namespace, "ListRuns", filters | {"limit": limit, "cursor": cursor})
        return page["items"], page["cursor"]

    async def find(self, namespace: str, run: str) -> ArchivedRun | None:
        """The latest with this name, or with this WORKFLOW/KEY."""
        found = await self._ask(namespace, "GetRun", {"run": run})
        return ArchivedRun(found["resource"], found["definition"], found["checkpoint"]) if found else None

    async def state_of(self, run: ArchivedRun) -> RunState:
        ref, state = Ref.of(run.resource), RunState()
        if run.checkpoint is not None:
            state = RunState.model_validate_json(await self._large(ref, run.checkpoint, checkpoint=True))
        after: int | None = run.checkpoint or 0
        while after is not None:
            page = await self._events(ref, after, _EVENTS_AT_ONCE)
            events = [(event["type"], event["at"], event["step"], event["data"]) for event in page["items"]]
            state, after = await asyncio.to_thread(fold_events, events, state), page["after"]
        return state

    async def facts(
        self, run: Ref, step: str | None = None, at_once: int = 500
    ) -> AsyncIterator[tuple[list[AnyFact], int]]:
        """Its events in pages, each with the number of the fact up to which the mirror has now been read.

        Where the mirror has a snapshot in place of lost events, facts are rebuilt from that snapshot.
        """
        after: int | None = 0
        while after is not None:
            page = await self._events(run, after, at_once, step)
            found, after = list(_facts_in(page)), page["after"]
            # An earlier operator gives no `lastFact`.
            reached = max([page.get("lastFact", 0) if after is None else 0, *(fact.seq for fact in found)])
            yield [fact for fact in found if is_about(fact, step)], reached

    async def query(self, namespace: str, run: str, name: str, arguments: Object) -> Json:
        return await self._ask(namespace, "Query", {"run": run, "name": name, "arguments": arguments})

    async def _events(self, run: Ref, after: int, limit: int, step: str | None = None) -> Object:
        asked = {"run": run.name, "uid": run.uid, "after": after, "limit": limit, "step": step}
        page: Object = await self._ask(run.namespace, "ListEvents", asked)
        for event in page["items"]:
            if event["data"] is None:
                event["data"] = json.loads(await self._large(run, event["seq"]))
        return page

    async def _large(self, run: Ref, seq: int, *, checkpoint: bool = False) -> str:
        asked, pieces, offset = {"run": run.name, "uid": run.uid, "seq": seq, "checkpoint": checkpoint}, [], 0
        while offset is not None:
            piece = await self._ask(run.namespace, "ReadLarge", asked | {"offset": offset})
            pieces.append(piece["text"])
            offset = piece["offset"]
        return "".join(pieces)

    async def _ask(self, namespace: str, operation: str, arguments: Object) -> Json:
        # As text, because the API server would drop nulls and round numbers.
        spec = {"operation": operation, "arguments": json.dumps(arguments)}
        body = {"apiVersion": QUERY.api_version, "kind": QUERY.name, "metadata": {"generateName": "q-"}, "spec": spec}
        try:
            with translated():
                path = path_of(QUERY, namespace)
                spec = (await self._cluster.connection.call("POST", path, body, {"dryRun": "All"}))["spec"]
        except ClientError as error:
            if _REFUSED_UNANSWERED not in str(error):
                await self._require_kind(error)
                raise
        if "answer" not in spec:
            raise UnavailableError(
                f"no operator answered for namespace {namespace!r}; check that one is running, serves that "
                "namespace, and is no older than this client"
            )
        answer = json.loads(spec["answer"])
        if "result" in answer:
            return answer["result"]
        if kind := (_ERRORS | {NO_MIRROR: NoMirrorError}).get(answer["reason"]):
            raise kind(answer["message"])
        raise RejectedError(answer["reason"], answer["message"])

    async def _require_kind(self, error: ClientError) -> None:
        """An earlier release has neither the kind nor roles that allow it, so its refusal would mislead."""
        if isinstance(error, NotFoundError | ForbiddenError):
            with contextlib.suppress(StoreError):
                served = await self._cluster.connection.call("GET", f"/apis/{API_VERSION}")
                if all(resource["name"] != QUERY.plural for resource in served["resources"]):
                    raise UnavailableError(
                        "the operator is older than this client, and takes no WorkflowQuery; upgrade its chart"
                    ) from None


def _facts_in(page: Object) -> Iterator[AnyFact]:
    lead = page["lead"]
    for event in page["items"]:
        seq = event["seq"] + lead
        if event["type"] == SNAPSHOT:
            state = RunState.model_validate(event["data"])
            lead = state.seq - event["seq"]
            # An outline does not know which attempt began when.
            yield from (fact for fact in outline(state) if fact.seq >= seq and not isinstance(fact, AttemptStarted))
        else:
            yield as_fact(event["type"], event["at"], event["step"], event["data"], seq)
