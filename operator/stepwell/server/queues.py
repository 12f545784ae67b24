"""Serves the HTTP API for outside workers: checks each caller and body, and passes the call to the executor."""

from collections.abc import Awaitable, Callable
from itertools import chain, islice
from typing import TypeVar

from aiohttp import web
from pydantic import ValidationError

from stepwell.api import queues
from stepwell.api.durations import format_time, parse_duration
from stepwell.api.values import Object, as_message, format_path
from stepwell.engine.state.reports import Awaiting, Deferral, Fault, Outcome, Success
from stepwell.runtime.executors.claims import Queue, bucket_of_token
from stepwell.runtime.executors.external import ExternalExecutor, QueueState, Work
from stepwell.runtime.shard import Shard
from stepwell.server.api import NAMESPACE, Authorizer, RequestError, parse_body
from stepwell.server.forwarding import is_forwarded
from stepwell.server.routing import MOST_LISTED, claim_from_any, list_all

Body = TypeVar("Body", bound=queues.Request)

_PATH = queues.queue_path(NAMESPACE, "{queue:[a-z0-9][a-z0-9.-]{0,62}}")


class QueueApi:
    def __init__(
        self,
        authorizer: Authorizer,
        executor: Callable[[], ExternalExecutor | None],
        forward: Callable[[web.Request, int, bytes, float], Awaitable[web.Response]],
        shard: Shard,
    ) -> None:
        """`executor` gives None on a standby."""
        self._authorizer, self._executor, self._forward, self._shard = authorizer, executor, forward, shard

    def routes(self) -> list[web.RouteDef]:
        calls = _PATH + "/{call:claim|renew|release|complete|fail|defer|await}"
        return [web.get(_PATH, self._answer), web.post(calls, self._answer)]

    async def _answer(self, request: web.Request) -> web.Response:
        queue = Queue(request.match_info["namespace"], request.match_info["queue"])
        call = request.match_info.get("call")
        user = await self._authorizer.authorize(
            request, "claim" if call else "get", "queues", queue.namespace, queue.name
        )
        shard, data = self._shard, await request.read()

        async def call_shard(index: int, body: bytes) -> web.Response:
            if index == shard.index and (executor := self._executor()):
                return await self._execute(executor, queue, call, user, body)
            wait_seconds = _parse(queues.Claim, body).wait_seconds if call == "claim" else 0
            return await self._forward(request, index, body, wait_seconds)

        if shard.is_alone or (is_forwarded(request) and call in (None, "claim")):
            return await call_shard(shard.index, data)
        if call is None:
            return await list_all(call_shard, shard.count)
        if call == "claim":
            return await claim_from_any(call_shard, shard.count, _parse(queues.Claim, data))
        token = str(parse_body(data).get("token"))
        return await call_shard(shard.index_of(bucket_of_token(token)), data)

    async def _execute(
        self, executor: ExternalExecutor, queue: Queue, call: str | None, user: str, data: bytes
    ) -> web.Response:
        if call is None:
            return web.json_response(_listing(executor.queues.get(queue) or QueueState()))
        if call == "claim":
            claim = _parse(queues.Claim, data)
            worker = f"{claim.worker} ({user})" if claim.worker else user
            claimed = await executor.claim(queue, as_message(worker, 256), claim.wait_seconds)
            return web.json_response(_assignment(*claimed)) if claimed else web.Response(status=204)
        if call == "renew":
            work = await executor.renew(queue, _parse(queues.Holder, data).token)
            return web.json_response({"claimTimeoutSeconds": work.claim_timeout / 1000})
        if call == "release":
            await executor.give_back(queue, _parse(queues.Holder, data).token)
            return web.json_response({})
        error = (await executor.finish(queue, *_outcome(call, data))).error
        return web.json_response({"failure": error and {"reason": error.reason, "message": error.message}})


def _parse(model: type[Body], data: bytes) -> Body:
    try:
        return model.model_validate(parse_body(data))
    except ValidationError as error:
        message = "; ".join(f"{format_path(each['loc'])}: {each['msg']}" for each in error.errors()[:10])
        raise RequestError(400, "BadRequest", message) from None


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
    fault = Fault(
        failed.reason, failed.message, failed.retryable, None, failed.status, pause, work_done=failed.work_done
    )
    return failed.token, fault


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


def _listing(line: QueueState) -> Object:
    items = [
        _identity(work) | {"claimedBy": work.claim and work.claim.worker, "since": format_time(work.since)}
        for work in islice(chain(line.claimed.values(), line.waiting), MOST_LISTED)
    ]
    return {"waiting": len(line.waiting), "claimed": len(line.claimed), "items": items}


def _identity(work: Work) -> Object:
    attempt = work.attempt
    return {"workflow": attempt.workflow, "run": attempt.run.name, "step": attempt.step.name, "attempt": attempt.number}
