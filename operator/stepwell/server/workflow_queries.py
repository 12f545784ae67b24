"""Answers a WorkflowQuery, if whoever asks may read the runs that it is about."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from pydantic import ValidationError

from stepwell.api import query
from stepwell.api.base import Model
from stepwell.api.names import GROUP, RUN, is_object_name
from stepwell.api.selectors import BadSelectorError
from stepwell.api.values import BadValueError, Json, Object, as_message, format_path, parse_json
from stepwell.kube.auth import AuthClient
from stepwell.mirror.archive import MirrorArchive
from stepwell.mirror.pool import ReadPool
from stepwell.runtime.executors.claims import TryAgainError
from stepwell.runtime.store import StoreError
from stepwell.server.api import RequestError
from stepwell.server.program_queries import ProgramQueries

Arguments = TypeVar("Arguments", bound=Model)

_LONGEST_SECONDS = 25
"""Less than the API server waits for the webhook."""
_OLDER = "it may be older than the client; upgrade the operator"


class WorkflowQueries:
    def __init__(
        self, auth: AuthClient, queries: ProgramQueries, pool: ReadPool | None, namespaces: Sequence[str]
    ) -> None:
        self._auth, self._queries, self._namespaces = auth, queries, namespaces
        self._archive = MirrorArchive(pool, namespaces) if pool else None
        self._operations: dict[str, Callable[[Object, str, Json], Awaitable[Json]]] = {
            "ListRuns": self._list_runs,
            "GetRun": self._get_run,
            "ListEvents": self._list_events,
            "ReadLarge": self._read_large,
            "Query": self._query,
        }

    async def __call__(self, user: Object, namespace: str, spec: Object) -> Object:
        try:
            async with asyncio.timeout(_LONGEST_SECONDS):
                return {"result": await self._answer(user, namespace, _parse(query.QuerySpec, spec))}
        except RequestError as error:
            reason, message = error.reason, str(error)
        except BadSelectorError as error:
            reason, message = "BadRequest", str(error)
        except BadValueError as error:
            reason, message = "BadRequest", error.describe("spec.arguments")
        except (StoreError, TryAgainError) as error:
            reason, message = "Unavailable", f"{error}; try again"
        except TimeoutError:
            reason, message = "Unavailable", f"the operator had no answer within {_LONGEST_SECONDS}s; try again"
        return {"reason": reason, "message": as_message(message)}

    async def _answer(self, user: Object, namespace: str, spec: query.QuerySpec) -> Json:
        if self._namespaces and namespace not in self._namespaces:
            raise RequestError(503, "Unavailable", f"this operator does not serve namespace {namespace!r}")
        if (operation := self._operations.get(spec.operation)) is None:
            raise RequestError(
                503, "Unavailable", f"the operator has no operation {spec.operation[:80]!r}, so {_OLDER}"
            )
        return await operation(user, namespace, parse_json(spec.arguments))

    async def _list_runs(self, user: Object, namespace: str, arguments: Json) -> Json:
        request = _parse(query.ListRuns, arguments)
        await self._require(user, "" if request.all_namespaces else namespace)
        return await self._mirror.list_runs(namespace, request)

    async def _get_run(self, user: Object, namespace: str, arguments: Json) -> Json:
        run = _parse(query.GetRun, arguments).run
        name, slash, _ = run.partition("/")
        if not is_object_name(name):
            raise RequestError(400, "BadRequest", f"run: {run[:80]!r} names none; give a name, or WORKFLOW/KEY")
        # A search by key is a list, in the cluster too.
        await self._require(user, namespace, "" if slash else name)
        return await self._mirror.get_run(namespace, run)

    async def _list_events(self, user: Object, namespace: str, arguments: Json) -> Json:
        request = _parse(query.ListEvents, arguments)
        await self._require(user, namespace, request.run)
        return _found(await self._mirror.list_events(namespace, request), request)

    async def _read_large(self, user: Object, namespace: str, arguments: Json) -> Json:
        request = _parse(query.ReadLarge, arguments)
        await self._require(user, namespace, request.run)
        return _found(await self._mirror.read_large(namespace, request), request)

    async def _query(self, user: Object, namespace: str, arguments: Json) -> Json:
        request = _parse(query.Query, arguments)
        await self._require(user, namespace, request.run)
        return await self._queries.answer(namespace, request.run, request.name, request.arguments)

    async def _require(self, user: Object, namespace: str, run: str = "") -> None:
        """The right to get that run, or with none, to list them. The namespace "" stands for all."""
        verb = "get" if run else "list"
        if not await self._auth.is_allowed(user, verb, namespace, run, RUN.plural):
            what = f"{verb} {RUN.plural}.{GROUP}" + (f" {run!r}" if run else "")
            where = f"namespace {namespace!r}" if namespace else "all namespaces"
            message = f"{user['username']} may not {what} in {where}; ask for a role that reads runs there"
            raise RequestError(403, "Forbidden", message)

    @property
    def _mirror(self) -> MirrorArchive:
        if self._archive is None:
            message = "this installation has no Postgres, so it keeps no history; set the chart's postgres.mode"
            raise RequestError(503, query.NO_MIRROR, message)
        return self._archive


def _parse(model: type[Arguments], given: Json) -> Arguments:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        problems = error.errors()[:10]
    if unknown := [format_path(each["loc"]) for each in problems if each["type"] == "extra_forbidden"]:
        raise RequestError(503, "Unavailable", f"the operator knows no {', '.join(unknown)}, so {_OLDER}")
    message = "; ".join(f"{format_path(each['loc']) or 'spec.arguments'}: {each['msg']}" for each in problems)
    raise RequestError(400, "BadRequest", message)


def _found(result: Object | None, request: query.OfRun) -> Object:
    if result is None:
        raise RequestError(
            404, "NotFound", f"the mirror lacks that of run {request.run!r}; it is too new, or was pruned"
        )
    return result
