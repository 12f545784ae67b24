"""Answers a named query from what a run has published. It needs neither the run's history nor its live program."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stepwell.actions.loading import describe_failure
from stepwell.actions.program import Program
from stepwell.api import limits
from stepwell.api.names import status_of
from stepwell.api.values import Json, Object
from stepwell.engine.definition.problems import suggest
from stepwell.programs.commands import as_json
from stepwell.programs.execution import json_copy
from stepwell.programs.guard import LONGEST_SECONDS, guarded
from stepwell.programs.scheduler import REAL_IO, MisuseError, Scheduler

ANSWER_BYTES = limits.MIB


class QueryError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True)
class Publication:
    """All that a query needs to know of a run."""

    has_started: bool
    program: str | None
    value: Json

    @classmethod
    def of(cls, run: Object) -> "Publication":
        status = status_of(run)
        return cls("startedAt" in status, status.get("program"), status.get("published"))


@dataclass(frozen=True)
class Query:
    name: str
    handler: Callable[..., Json]
    published: Json
    arguments: Object

    def answer(self) -> Json:
        """Runs the user's code, and raises QueryError. Off the main thread, code that stays busy is stopped."""

        async def call() -> Json:
            return self.handler(json_copy(self.published), **json_copy(self.arguments))

        scheduler = Scheduler()
        task = scheduler.spawn(call())
        try:
            with guarded(scheduler):
                scheduler.run()
        except MisuseError as error:
            if str(error) != REAL_IO:
                raise self.too_slow() from None
            raise QueryError("QueryFailed", f"the query {self.name!r} used asyncio; a query does no I/O") from None
        if task.error:
            raise QueryError("QueryFailed", f"the query {self.name!r} raised {describe_failure(task.error)}")
        try:
            return as_json("answer", task.ended.value, ANSWER_BYTES)
        except ValueError as error:
            raise QueryError("InvalidAnswer", f"the query {self.name!r}: {error}") from None

    def too_slow(self) -> QueryError:
        remedy = "have the program publish what takes long to work out"
        return QueryError("QueryTimeout", f"the query {self.name!r} ran for over {LONGEST_SECONDS}s; {remedy}")


def prepare(programs: Mapping[str, Program], run: Publication, name: str, arguments: Object) -> Query:
    """Raises QueryError, and runs none of the user's code."""
    if not run.has_started:
        raise QueryError("NothingPublished", "the run has not started, so it has published nothing; see its status")
    if run.program is None:
        raise QueryError("NotAProgram", "the run follows a graph of steps, which has no queries; read its status")
    if (program := programs.get(run.program)) is None:
        raise QueryError("UnknownProgram", f"the program {run.program!r} is not loaded; add its module to --actions")
    if (handler := program.queries.get(name)) is None:
        remedy = suggest(name, program.queries) if program.queries else "add it to queries= of its decorator"
        raise QueryError("UnknownQuery", f"the program {run.program!r} has no query {name!r}; {remedy}")
    _check_arguments(name, handler, arguments)
    if run.value is None:
        raise QueryError("NothingPublished", "the run has published nothing yet; ask after its ctx.publish_state")
    return Query(name, handler, run.value, arguments)


def _check_arguments(name: str, handler: Callable[..., Json], arguments: Object) -> None:
    try:
        signature = inspect.signature(handler)
    except ValueError:  # Some built-in functions have none.
        return
    try:
        signature.bind(None, **arguments)
    except TypeError as error:
        taken = ", ".join(list(signature.parameters)[1:]) or "no arguments"
        raise QueryError("InvalidArguments", f"the query {name!r}: {error}; it takes {taken}") from None
