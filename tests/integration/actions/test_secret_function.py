"""`secret()` in whole runs, against servers of the test's own on loopback."""

import base64
import json
from contextlib import AsyncExitStack

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from stepwell.actions.registry import Registry
from stepwell.api.names import SECRET
from tests.support.runtime import NAMESPACE, World

TOKEN = 'a8Kq/02mZ+x7&Lp "u5v"'
CALL = "{{ secret('api', 'token') }}"
SECRET_HEADERS = {"X-Token": {"name": "api", "key": "token"}}


@pytest.fixture
def seen():
    return []


@pytest.fixture
async def origins(seen):
    async def echo(request):
        if "to" in request.query:
            return web.Response(status=307, headers={"Location": request.query["to"]})
        seen.append({"target": request.raw_path, "headers": dict(request.headers), "body": await request.text()})
        return web.json_response(seen[-1], status=int(request.query.get("status", 200)))

    async with AsyncExitStack() as stack:
        servers = [await stack.enter_async_context(RawTestServer(echo, host="127.0.0.1")) for _ in range(2)]
        yield [f"http://127.0.0.1:{server.port}" for server in servers]


@pytest.fixture
def url(origins):
    return origins[0]


@pytest.fixture
async def call(guard, url):
    """Runs one http step, and checks that the run has not stored the token."""
    world = World()
    values = {"token": TOKEN, "url": f"{url}/hooks/T01-a8Kq02mZx7Lp\n", "host": url.removeprefix("http://")}
    data = {key: base64.b64encode(value.encode()).decode() for key, value in values.items()}
    await world.store.create(SECRET, {"metadata": {"namespace": NAMESPACE, "name": "api"}, "data": data})

    async def run(value=None, **given):
        await world.apply([{"name": "a", "action": "http", "with": given}], input={"v": {"optional": True}})
        await world.submit(input={"v": value})
        status = await world.finished()
        assert "02mZ" not in f"{status} {world.facts}"
        return status["steps"]["a"]

    async with Registry().connect(guard) as actions:
        world.actions["http"] = actions["http"]
        world.start()
        yield run
        await world.crash()


async def test_the_value_is_escaped_for_its_place(call, url, seen):
    step = await call(
        url=f"{url}/p/{CALL}?a={CALL}", query={"b": [CALL]}, headers={"X-Key": f"Key {CALL}"}, json={"k": [f"<{CALL}>"]}
    )
    escaped = "a8Kq%2F02mZ%2Bx7%26Lp%20%22u5v%22"
    assert seen[0]["target"] == f"/p/{escaped}?a={escaped}&b={escaped}"
    assert (seen[0]["headers"]["X-Key"], json.loads(seen[0]["body"])) == (f"Key {TOKEN}", {"k": [f"<{TOKEN}>"]})
    assert step["output"]["json"]["target"] == "/p/[redacted]?a=[redacted]&b=[redacted]"


@pytest.mark.parametrize(("field", "sent"), [("form", "k=a8Kq%2F02mZ%2Bx7%26Lp+%22u5v%22"), ("body", TOKEN)])
async def test_a_refusal_does_not_store_what_it_echoes(call, url, seen, field, sent):
    step = await call(url=f"{url}/{CALL}?status=401", **{field: {"k": CALL} if field == "form" else CALL})
    assert (seen[0]["body"], step["reason"]) == (sent, "HttpError")


@pytest.mark.parametrize(
    ("written", "target"),
    [
        ("{{ secret('api', 'url') }}", "/hooks/T01-a8Kq02mZx7Lp"),
        ("{{ secret('api', 'url') }}/{{ input.v }}", "/hooks/T01-a8Kq02mZx7Lp/a%2Fb"),
        ("http://{{ secret('api', 'host') }}/{{ input.v }}", "/a%2Fb"),
    ],
)
async def test_the_host_may_come_from_a_secret(call, seen, written, target):
    assert (await call("a/b", url=written))["phase"] == "Succeeded"
    assert seen[0]["target"] == target


async def test_a_password_in_the_url_is_sent_whole(call, url, seen):
    await call(url=url.replace("//", f"//me:{CALL}@"))
    assert base64.b64decode(seen[0]["headers"]["Authorization"].split()[1]).decode() == f"me:{TOKEN}"


@pytest.mark.parametrize("written", [CALL, f"http://{CALL}/", "{{ secret('api', 'none') }}"])
async def test_a_value_that_does_not_fit_names_its_secret(call, seen, written):
    assert ("Secret 'api'" in (await call(url=written))["message"], seen) == (True, [])


@pytest.mark.parametrize("text", [CALL, "{", "{{", "{{ '{{' }}", "{ secret('api', 'token') }}"])
async def test_data_that_looks_like_a_call_stays_text(call, url, seen, text):
    body = {"alone": "{{ input.v }}", "beside": "{{ '{' }}{{ input.v }}" + CALL + "{{ input.v }}"}
    await call(text, url=url, json=body)
    assert json.loads(seen[0]["body"]) == {"alone": text, "beside": f"{{{text}{TOKEN}{text}"}


async def test_a_header_does_not_follow_a_redirect_to_another_origin(call, origins, seen):
    await call(url=origins[0], query={"to": origins[1]}, headers={"X-Key": CALL, "X-Plain": "kept"})
    assert ("X-Key" in seen[0]["headers"], seen[0]["headers"]["X-Plain"]) == (False, "kept")


@pytest.mark.parametrize(("to", "phase"), [(0, "Succeeded"), (1, "Failed")])
async def test_a_body_follows_a_redirect_only_within_its_origin(call, origins, seen, to, phase):
    step = await call(url=origins[0], query={"to": origins[to]}, json=CALL)
    assert (step["phase"], len(seen)) == (phase, 1 - to)


@pytest.mark.parametrize(
    ("value", "given"),
    [
        ({"Host": "other.test"}, {"headers": "{{ input.v }}", "secretHeaders": SECRET_HEADERS}),
        ({"forwarded": "for=a;Host=other.test"}, {"headers": "{{ input.v }}", "body": CALL}),
        ("other", {"headers": {"X_Forwarded_Host": "{{ input.v }}.test", "X-Key": CALL}}),
    ],
)
async def test_data_cannot_route_a_secret_by_a_header(call, url, seen, value, given):
    step = await call(value, url=url, **given)
    assert (step["reason"], "could choose the host" in step["message"], seen) == ("InvalidInput", True, [])


@pytest.mark.parametrize(
    ("value", "given"),
    [
        (None, {"headers": {"Host": "shop.test"}, "secretHeaders": SECRET_HEADERS}),
        (None, {"headers": {"Host": "{{ secret('api', 'host') }}"}}),
        ({"X-Forwarded-For": "a", "Forwarded": "for=a"}, {"headers": "{{ input.v }}", "secretHeaders": SECRET_HEADERS}),
        ({"Host": "shop.test"}, {"headers": "{{ input.v }}"}),
    ],
)
async def test_other_headers_are_sent(call, url, value, given):
    assert (await call(value, url=url, **given))["phase"] == "Succeeded"
