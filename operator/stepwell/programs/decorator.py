"""`@program`. Like `@action`, it only marks a function for a Registry to find."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from pydantic import ValidationError

from stepwell.actions.base import InvalidActionError
from stepwell.actions.decorators import check_name, checked_secrets, checked_version, declare
from stepwell.actions.program import Program
from stepwell.api.job import Job
from stepwell.api.values import Json, Object
from stepwell.engine.definition.actions import describe_fields
from stepwell.engine.definition.problems import Problem, summarise
from stepwell.engine.definition.programs import compile_job
from stepwell.engine.plan.catalog import ProgramSignature
from stepwell.programs.decider import Code, Function, ProgramDecider

ProgramFunction = TypeVar("ProgramFunction", bound=Function)


def program(
    name: str,
    *,
    version: str | None = None,
    jobs: Mapping[str, Object] | None = None,
    secrets: Sequence[str] = (),
    queries: Mapping[str, Callable[..., Json]] | None = None,
) -> Callable[[ProgramFunction], ProgramFunction]:
    """Mark `async def f(ctx, input)` as the program `name`. The function itself is unchanged.

    `jobs` holds what `ctx.job` may run, each as a step's `job`, and `secrets` names the Secrets that its actions may
    read. Each of `queries` takes the published state, and then its arguments by name.
    """
    check_name("program", name)

    def mark(function: ProgramFunction) -> ProgramFunction:
        try:
            _check_function(function)
            code = Code(function, checked_version(version), {key: _job(key, job) for key, job in (jobs or {}).items()})
            declared = Program(
                signature=ProgramSignature(version=code.version, jobs=code.jobs, secrets=checked_secrets(secrets)),
                new_decider=partial(ProgramDecider, code),
                queries={key: _query(key, handler) for key, handler in (queries or {}).items()},
            )
        except InvalidActionError as error:
            raise InvalidActionError(f"program {name!r}: {error}") from None
        declare(function, name, declared)
        return function

    return mark


def _check_function(function: Function) -> None:
    if not inspect.iscoroutinefunction(function):
        raise InvalidActionError("write it as an `async def`")
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InvalidActionError("it must take two arguments, as in `async def f(ctx, input)`") from None


def _job(name: str, spec: Object) -> Job:
    check_name("job", name)
    try:
        job = Job.model_validate(spec)
    except ValidationError as error:
        raise InvalidActionError(describe_fields(Job, error, f"jobs.{name}")) from None
    problems: list[Problem] = []
    compile_job(name, job, problems)
    if problems:
        raise InvalidActionError(summarise(problems))
    return job


def _query(name: str, handler: Callable[..., Json]) -> Callable[..., Json]:
    check_name("query", name)
    if not callable(handler) or inspect.iscoroutinefunction(handler):
        raise InvalidActionError(f"the query {name!r} must be a plain function of the published state")
    return handler
