"""Asks the operator for what only it can read: the mirror, and programs' queries.

A question is a dry run of creating a WorkflowQuery, which a webhook answers. So the API server says who is asking,
whatever the kind of credentials, and nobody needs the operator's address or the database's password.
"""

import json
from dataclasses import dataclass

from pydantic import TypeAdapter

from stepwell.api.names import QUERY, Ref
from stepwell.api.values import Json, Object
from stepwell.client.cluster import Cluster
from stepwell.client.errors import ForbiddenError, NotFoundError, RejectedError, UnavailableError, translated
from stepwell.engine.facts import AnyFact
from stepwell.engine.state import RunState
from stepwell.kube.client import path_of

_FACT: TypeAdapter[AnyFact] = TypeAdapter(AnyFact)
_ERRORS = {"NotFound": NotFoundError, "Forbidden": ForbiddenError, "Unavailable": UnavailableError}


class NoMirrorError(UnavailableError):
    """The installation has no Postgres."""


@dataclass(frozen=True)
class ArchivedRun:
    resource: Object
    definition: Object | None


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
        return ArchivedRun(found["resource"], found["definition"]) if found else None

    async def state_of(self, run: ArchivedRun) -> RunState:
        raise NotImplementedError

    async def facts(
        self, run: Ref, after: int, limit: int, step: str | None = None
    ) -> tuple[list[AnyFact], int | None]:
        """A page of its events, and the `after` of the next if there may be one."""
        raise NotImplementedError

    async def query(self, namespace: str, run: str, name: str, arguments: Object) -> Json:
        return await self._ask(namespace, "Query", {"run": run, "name": name, "arguments": arguments})

    async def _ask(self, namespace: str, operation: str, arguments: Object) -> Json:
        # As text, because the API server would drop nulls and round numbers.
        spec = {"operation": operation, "arguments": json.dumps(arguments)}
        body = {"apiVersion": QUERY.api_version, "kind": QUERY.name, "metadata": {"generateName": "q-"}, "spec": spec}
        with translated():
            answered = await self._cluster.connection.call("POST", path_of(QUERY, namespace), body, {"dryRun": "All"})
        answer = json.loads(answered["spec"]["answer"])
        if "result" in answer:
            return answer["result"]
        if error := (_ERRORS | {"NoMirror": NoMirrorError}).get(answer["reason"]):
            raise error(answer["message"])
        raise RejectedError(answer["reason"], answer["message"])
