"""The HTTP API of outside workers: checks each caller and body, and hands the call to the leader's executor."""

import re
from collections.abc import Awaitable, Callable, Collection
from itertools import chain, islice
from typing import Protocol, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from stepwell.api import limits, queues
from stepwell.api.durations import format_time, parse_duration
from stepwell.api.values import BadValueError, Object, as_message, format_path, parse_json
from stepwell.engine.reports import Awaiting, Deferral, Fault, Outcome, Success
from stepwell.runtime.claims import ClaimLostError, Queue, TryAgainError
from stepwell.runtime.external import ExternalExecutor, Line, Work
from stepwell.runtime.ports import StoreError

Body = TypeVar("Body", bound=queues.Request)

_PATH = queues.queue_path("{namespace:[a-z0-9-]{1,63}}", "{queue:[a-z0-9][a-z0-9.-]{0,62}}")
_BEARER = re.compile(r"bearer +([!-~]+)", re.IGNORECASE)
_LISTED = 500


class Doorman(Protocol):
    async def identify(self, token: str) -> Object | None: ...

    async def may(self, user: Object, verb: str, namespace: str, queue: str) -> bool: ...


class _RefusedError(Exception):
    def __init__(self, status: int, reason: str, message: str) -> None:
        super().__init__(message)
        self.status, self.reason = status, reason


class QueueApi:
    def __init__(
        self,
        callers: Doorman,
        namespaces: Collection[str],
        executor: Callable[[], ExternalExecutor | None],
        forward: Callable[[web.Request], Awaitable[web.Response]],
    ) -> None:
        """`executor` gives None on a standby. No namespaces means all."""
        self._callers, self._namespaces, self._executor, self._forward = callers, namespaces, executor, forward

    def application(self) -> web.Application:
        application = web.Application(client_max_size=queues.LARGEST_BODY, middlewares=[_as_json])
        application.router.add_get(_PATH, self._answer)
        application.router.add_post(_PATH + "/{call:claim|renew|release|complete|fail|defer|await}", self._answer)
        return application

    async def _answer(self, request: web.Request) -> web.Response:
        queue = Queue(request.match_info["namespace"], request.match_info["queue"])
        call = request.match_info.get("call")
        user = await self._admit(request, "claim" if call else "get", queue)
        if (executor := self._executor()) is None:
            return await self._forward(request)
        if call is None:
            return web.json_response(_listing(executor.lines.get(queue) or Line()))
        data = await request.read()
        if call == "claim":
            asked = _parse(queues.Claim, data)
            worker = f"{asked.worker} ({user})" if asked.worker else user
            claimed = await executor.claim(queue, as_message(worker, 256), asked.wait_seconds)
            return web.json_response(_assignment(*claimed)) if claimed else web.Response(status=204)
        if call == "renew":
            work = await executor.renew(queue, _parse(queues.Holder, data).token)
            return web.json_response({"claimTimeoutSeconds": work.claim_timeout / 1000})
        if call == "release":
            await executor.give_back(queue, _parse(queues.Holder, data).token)
            return web.json_response({})
        error = (await executor.finish(queue, *_outcome(call, data))).error
        return web.json_response({"failure": error and {"reason": error.reason, "message": error.message}})

    async def _admit(self, request: web.Request, verb: str, queue: Queue) -> str:
        if not (bearer := _BEARER.fullmatch(request.headers.get("Authorization", ""))):
            raise _RefusedError(401, "Unauthorized", "send a Kubernetes token, as `Authorization: Bearer TOKEN`")
        try:
            if (user := await self._callers.identify(bearer[1])) is None:
                message = "the cluster refuses the bearer token; check that it is current and has the right audience"
                raise _RefusedError(401, "Unauthorized", message)
            is_allowed = await self._callers.may(user, verb, queue.namespace, queue.name)
        except StoreError as error:
            raise TryAgainError(f"cannot check the caller: {error}") from None
        if not is_allowed:
            raise _RefusedError(
                403,
                "Forbidden",
                f"{user['username']} may not {verb} queues.stepwell.dev {queue.name!r} in namespace "
                f"{queue.namespace!r}; bind the chart's worker role to it there",
            )
        if self._namespaces and queue.namespace not in self._namespaces:
            message = f"this operator does not serve namespace {queue.namespace!r}; call the one that does"
            raise _RefusedError(404, "NotFound", message)
        return str(user["username"])


@web.middleware
async def _as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except _RefusedError as error:
        return _error(error.status, error.reason, str(error))
    except ClaimLostError as error:
        return _error(409, queues.CLAIM_LOST, str(error))
    except TryAgainError as error:
        response = _error(503, "Unavailable", f"{error}; try again")
        response.force_close()  # The next connection may reach a replica that does better.
        return response
    except web.HTTPRequestEntityTooLarge:
        limit = limits.describe_size(queues.LARGEST_BODY)
        return _error(413, "TooLarge", f"the body is over the limit of {limit}; store the data and send its name")
    except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
        remedy = f"GET {queues.queue_path('NAMESPACE', 'QUEUE')}, or POST to a call below it, such as /claim"
        return _error(error.status, error.reason.replace(" ", ""), f"there is no such call; {remedy}")


def _error(status: int, reason: str, message: str) -> web.Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
    return web.json_response({"reason": reason, "message": as_message(message)}, status=status, headers=headers)


def _parse(model: type[Body], data: bytes) -> Body:
    try:
        if not isinstance(body := parse_json(data.decode() or "{}"), dict):
            raise BadValueError("must be a JSON object")
        return model.model_validate(body)
    except UnicodeDecodeError:
        message = "body is not UTF-8; send JSON"
    except BadValueError as error:
        message = error.describe("body")
    except ValidationError as error:
        message = "; ".join(f"{format_path(each['loc'])}: {each['msg']}" for each in error.errors()[:10])
    raise _RefusedError(400, "BadRequest", message)


def _outcome(call: str, data: bytes) -> tuple[str, Outcome]:
    if call == "complete":
        done = _parse(queues.Complete, data)
        return done.token, Success(done.output, done.event)
    if call == "defer":
        later = _parse(queues.Defer, data)
        return later.token, Deferral(parse_duration(later.after), later.message)
    if call == "await":
        wait = _parse(queues.Await, data)
        return wait.token, Awaiting(wait.signal, parse_duration(wait.timeout) if wait.timeout else None)
    failed = _parse(queues.Fail, data)
    pause = parse_duration(failed.retry_after) if failed.retry_after else 0
    return failed.token, Fault(failed.reason, failed.message, failed.retryable, status=failed.status, retry_after=pause)


def _assignment(token: str, work: Work) -> Object:
    attempt = work.attempt
    return dict(
        _identity(work),
        token=token,
        claimTimeoutSeconds=work.claim_timeout / 1000,
        namespace=attempt.run.namespace,
        runUid=attempt.run.uid,
        deferrals=attempt.deferrals,
        idempotencyKey=attempt.idempotency_key,
        input=attempt.input,
    )


def _listing(line: Line) -> Object:
    items = [
        _identity(work) | {"claimedBy": work.claim and work.claim.worker, "since": format_time(work.since)}
        for work in islice(chain(line.claimed.values(), line.waiting), _LISTED)
    ]
    return {"waiting": len(line.waiting), "claimed": len(line.claimed), "items": items}


def _identity(work: Work) -> Object:
    attempt = work.attempt
    return {"workflow": attempt.workflow, "run": attempt.run.name, "step": attempt.step.name, "attempt": attempt.number}
