"""Answers programs' queries, also over HTTP. Each reads the run again, so any replica can answer."""

import asyncio
import contextlib
import threading
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import Future

from aiohttp import web

from stepwell.actions.program import Program
from stepwell.api import limits
from stepwell.api.names import RUN
from stepwell.api.values import BadValueError, Json, Object, check_value
from stepwell.mirror.pool import ReadPool
from stepwell.mirror.reader import read_publication
from stepwell.programs.guard import LONGEST_SECONDS
from stepwell.programs.queries import Publication, Query, QueryError, prepare
from stepwell.runtime.executors.claims import TryAgainError
from stepwell.runtime.store import Store, StoreError
from stepwell.server.api import NAMESPACE, Authorizer, RequestError, parse_body, query_path

_PATH = query_path(NAMESPACE, "{run:[a-z0-9][a-z0-9.-]{0,252}}", "{query}")
_STATUSES = {
    "InvalidArguments": 400,
    "UnknownQuery": 404,
    **dict.fromkeys(("NotAProgram", "UnknownProgram", "NothingPublished"), 409),
    **dict.fromkeys(("QueryFailed", "InvalidAnswer", "QueryTimeout"), 422),
}
# Callers must not take the connections that runs need.
_READS_AT_ONCE = 8
_THREADS_PER_QUERY = 2
_THREAD_WAIT_SECONDS = 5


class ProgramQueries:
    def __init__(self, store: Store, programs: Mapping[str, Program], pool: ReadPool | None) -> None:
        self._store, self._programs, self._pool = store, programs, pool
        self._reads = asyncio.Semaphore(_READS_AT_ONCE)
        self._threads: defaultdict[tuple[str | None, str], asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_THREADS_PER_QUERY)
        )

    async def answer(self, namespace: str, name: str, query_name: str, arguments: Object) -> Json:
        """For a caller whose rights have been checked. Raises RequestError and TryAgainError."""
        try:
            check_value(arguments, limits.RUN_INPUT_BYTES)
        except BadValueError as error:
            raise RequestError(400, "BadRequest", error.describe("arguments")) from None
        run = await self._read(namespace, name)
        try:
            query = prepare(self._programs, run, query_name, arguments)
            return await _on_a_thread(query, self._threads[run.program, query_name])
        except QueryError as error:
            raise RequestError(_STATUSES[error.reason], error.reason, str(error)) from None

    async def _read(self, namespace: str, name: str) -> Publication:
        try:
            async with self._reads:
                if run := await self._store.get(RUN, namespace, name):
                    return Publication.of(run)
            if self._pool:
                async with self._pool.borrow() as database:
                    if found := await read_publication(database, namespace, name):
                        return found
        except StoreError as error:
            raise TryAgainError(str(error)) from None
        remedy = "check the name" + ("" if self._pool else "; with no Postgres, a deleted run is gone")
        raise RequestError(404, "NotFound", f"there is no run {name!r} in namespace {namespace!r}; {remedy}")


class QueryApi:
    def __init__(self, authorizer: Authorizer, queries: ProgramQueries) -> None:
        self._authorizer, self._queries = authorizer, queries

    def routes(self) -> list[web.RouteDef]:
        return [web.get(_PATH, self._answer), web.post(_PATH, self._answer)]

    async def _answer(self, request: web.Request) -> web.Response:
        namespace, name, query_name = (request.match_info[part] for part in ("namespace", "run", "query"))
        await self._authorizer.authorize(request, "get", RUN.plural, namespace, name)
        if request.query_string:
            raise RequestError(400, "BadRequest", "the URL takes no arguments; POST them as a JSON object")
        result = await self._queries.answer(namespace, name, query_name, parse_body(await request.read()))
        return web.json_response({"result": result})


async def _on_a_thread(query: Query, threads: asyncio.Semaphore) -> Json:
    """Code that blocks cannot be stopped, so each query has a few threads of its own, which do not delay an exit."""
    loop, answer = asyncio.get_running_loop(), Future[Json]()

    def work() -> None:
        try:
            answer.set_result(query.answer())
        except Exception as error:  # noqa: BLE001 - it is raised again where the answer is awaited
            answer.set_exception(error)
        finally:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(threads.release)

    try:
        async with asyncio.timeout(_THREAD_WAIT_SECONDS):
            await threads.acquire()
    except TimeoutError:
        raise TryAgainError(f"earlier calls of the query {query.name!r} are still running") from None
    answer.set_running_or_notify_cancel()
    threading.Thread(target=work, name="query", daemon=True).start()
    try:
        return await asyncio.wait_for(asyncio.wrap_future(answer), LONGEST_SECONDS)
    except TimeoutError:
        raise query.too_slow() from None
