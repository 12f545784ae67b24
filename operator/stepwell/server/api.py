"""Authorises the callers of the HTTP API for workers and queries, and turns its errors into JSON replies."""

import re
from collections.abc import Collection, Iterable

from aiohttp import web
from aiohttp.typedefs import Handler

from stepwell.api import limits, queues
from stepwell.api.values import BadValueError, Object, as_message, parse_json
from stepwell.kube.auth import AuthClient
from stepwell.runtime.executors.claims import ClaimLostError, TryAgainError
from stepwell.runtime.store import StoreError

NAMESPACE = "{namespace:[a-z0-9-]{1,63}}"
_BEARER = re.compile(r"bearer +([!-~]+)", re.IGNORECASE)
_ROLES = {"queues": "the chart's worker role", "workflowruns": "a role that reads runs"}


class RequestError(Exception):
    def __init__(self, status: int, reason: str, message: str) -> None:
        super().__init__(message)
        self.status, self.reason = status, reason


class Authorizer:
    def __init__(self, auth: AuthClient, namespaces: Collection[str]) -> None:
        """No namespaces means all."""
        self._auth, self._namespaces = auth, namespaces

    async def authorize(self, request: web.Request, verb: str, resource: str, namespace: str, name: str) -> str:
        """Returns the caller's name."""
        if not (bearer := _BEARER.fullmatch(request.headers.get("Authorization", ""))):
            raise RequestError(401, "Unauthorized", "send a Kubernetes token, as `Authorization: Bearer TOKEN`")
        try:
            if (user := await self._auth.authenticate(bearer[1])) is None:
                message = "the cluster refuses the bearer token; check that it is current and has the right audience"
                raise RequestError(401, "Unauthorized", message)
            is_allowed = await self._auth.is_allowed(user, verb, namespace, name, resource)
        except StoreError as error:
            raise TryAgainError(f"cannot check the caller: {error}") from None
        if not is_allowed:
            raise RequestError(
                403,
                "Forbidden",
                f"{user['username']} may not {verb} {resource}.stepwell.dev {name!r} in namespace "
                f"{namespace!r}; bind {_ROLES[resource]} to it there",
            )
        if self._namespaces and namespace not in self._namespaces:
            message = f"this operator does not serve namespace {namespace!r}; call the one that does"
            raise RequestError(404, "NotFound", message)
        return str(user["username"])


def application(routes: Iterable[web.RouteDef]) -> web.Application:
    served = web.Application(client_max_size=queues.LARGEST_BODY, middlewares=[_as_json])
    served.add_routes(routes)
    return served


def query_path(namespace: str, run: str, query: str) -> str:
    return f"/v1/namespaces/{namespace}/runs/{run}/queries/{query}"


def parse_body(data: bytes) -> Object:
    try:
        if not isinstance(body := parse_json(data.decode() or "{}"), dict):
            raise BadValueError("must be a JSON object")
    except UnicodeDecodeError:
        raise RequestError(400, "BadRequest", "body is not UTF-8; send JSON") from None
    except BadValueError as error:
        raise RequestError(400, "BadRequest", error.describe("body")) from None
    return body


@web.middleware
async def _as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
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
        remedy = (
            f"GET {queues.queue_path('NAMESPACE', 'QUEUE')}, or POST to a call below it, such as /claim, "
            f"or to {query_path('NAMESPACE', 'RUN', 'QUERY')}"
        )
        return _error(error.status, error.reason.replace(" ", ""), f"there is no such call; {remedy}")


def _error(status: int, reason: str, message: str) -> web.Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
    return web.json_response({"reason": reason, "message": as_message(message)}, status=status, headers=headers)
