"""How the client classifies the API server's replies, and which calls it sends again."""

import asyncio
import contextlib

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from kubernetes.aio.client import Configuration

from hack.ports import LOOPBACK
from stepwell.kube.client import Client
from stepwell.kube.replies import may_send_again, seconds_asked
from stepwell.runtime import store


def failure(status, reason="", message="no", retry_after=None, **fields):
    headers = {"Retry-After": retry_after} if retry_after else None
    return web.json_response({"reason": reason, "message": message, **fields}, status=status, headers=headers)


@contextlib.asynccontextmanager
async def serving(*replies, reload=None):
    """A client whose server gives these replies in turn, and the statuses that the client has counted."""
    left, counted = list(replies), []

    async def answer(_):
        return left.pop(0)

    async with RawTestServer(answer, host=LOOPBACK) as server:
        configuration = Configuration(host=str(server.make_url("")))
        client = Client(configuration, lambda _, status: counted.append(status), reload=reload)
        async with client.api:
            yield client, counted
    assert not left


@pytest.mark.parametrize(
    ("status", "reason", "message", "expected"),
    [
        (400, "BadRequest", "unknown field", store.InvalidError),
        (403, "Forbidden", "exceeded quota", store.ForbiddenError),
        (403, "", 'admission webhook "a" denied the request: no', store.DeniedError),
        (404, "NotFound", "not found", store.NotFoundError),
        (405, "MethodNotAllowed", "not allowed", store.ApiError),
        (409, "AlreadyExists", "already exists", store.AlreadyExistsError),
        (409, "Conflict", "the object has been modified", store.ConflictError),
        (410, "Expired", "the continue token is too old", store.ExpiredError),
        (413, "RequestEntityTooLarge", "too large", store.InvalidError),
        (422, "Invalid", "spec: Required value", store.InvalidError),
        (429, "TooManyRequests", "slow down", store.TooManyRequestsError),
        (500, "InternalError", "failed calling webhook", store.UnavailableError),
        (503, "ServiceUnavailable", "starting", store.UnavailableError),
    ],
)
async def test_each_reason_has_its_error(status, reason, message, expected):
    async with serving(failure(status, reason, message)) as (client, counted):
        with pytest.raises(store.ApiError) as caught:
            await client.call("POST", "/", {})
    assert (caught.type, str(caught.value), counted) == (expected, message, [status])


async def test_a_namespace_that_is_being_deleted_counts_as_not_found():
    reply = failure(403, "Forbidden", details={"causes": [{"reason": "NamespaceTerminating"}]})
    async with serving(reply) as (client, counted):
        with pytest.raises(store.NotFoundError):
            await client.call("POST", "/", {})
    assert counted == [404]


async def test_a_reply_from_a_proxy_is_quoted():
    async with serving(web.Response(status=502, text="Bad Gateway")) as (client, _):
        with pytest.raises(store.UnavailableError, match="status 502: Bad Gateway"):
            await client.call("GET", "/")


async def test_credentials_are_loaded_again_once():
    reloads = []

    async def reload():
        reloads.append(True)

    async with serving(failure(401), failure(401), reload=reload) as (client, counted):
        with pytest.raises(store.UnauthorizedError):
            await client.call("GET", "/")
    assert (reloads, counted) == ([True], [401])


@pytest.mark.parametrize(("method", "status"), [("POST", 429), ("GET", 503)])
async def test_a_call_is_sent_again_after_the_time_that_the_server_asks(method, status):
    now = asyncio.get_running_loop().time
    async with serving(failure(status, retry_after="1"), web.json_response({"a": 1})) as (client, counted):
        began = now()
        assert await client.call(method, "/") == {"a": 1}
        assert now() - began >= 1
    assert counted == [status, 200]


async def test_a_write_that_may_have_been_stored_is_not_sent_again():
    async with serving(failure(504, "Timeout", retry_after="1")) as (client, _):
        with pytest.raises(store.UnavailableError):
            await client.call("PUT", "/", {})


@pytest.mark.parametrize(
    ("header", "waited", "delay"), [("0", 0, 1), ("8", 22, 8), ("8", 23, None), ("3600", 0, None), ("soon", 0, None)]
)
def test_the_waits_of_one_call_are_bounded(header, waited, delay):
    error = store.TooManyRequestsError()
    error.retry_after = seconds_asked(header)
    assert (error.retry_after if may_send_again("GET", "/", error, waited) else None) == delay


async def test_a_throttled_status_is_not_stored_late():
    async with serving(failure(429, retry_after="2")) as (client, _):
        with pytest.raises(store.TooManyRequestsError) as raised:
            await client.call("PUT", "/workflowruns/a/status", {})
    assert raised.value.retry_after == 2
