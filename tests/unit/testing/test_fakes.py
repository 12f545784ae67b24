"""What takes a step's place, and what keeps a test from reaching outside."""

import asyncio
import socket
from datetime import timedelta

import pytest

import stepwell
from stepwell.testing import Exit, InTurn, NotFakedError, SetupError, Simulation, Takes

URL = "http://127.0.0.1:1/"
JOB = {"name": "a", "job": {"image": "busybox", "script": "true", "env": [{"name": "V", "value": "{{ '$$5' }}"}]}}
HTTP = {"name": "a", "action": "http", "with": {"url": URL}}
SQL = {"name": "a", "action": "sql", "with": {"dsnSecret": {"name": "db", "key": "dsn"}, "statements": [{"sql": "x"}]}}
MCP = {"name": "a", "action": "mcp", "with": {"url": URL, "tool": "t"}}
MINE = {"name": "a", "action": "mine"}


def finished(*steps, **options):
    with Simulation({"steps": list(steps)}, **options) as simulation:
        return simulation.start().finish()


def mine(body, **options):
    @stepwell.action("mine", **options)
    async def action(ctx, nothing: None) -> object:
        return await body(ctx)

    return [action]


async def later(given):
    await asyncio.sleep(60)
    return given["url"]


@pytest.mark.parametrize(
    ("fake", "expected"),
    [
        ([1, 2], ("Succeeded", None, [1, 2])),
        (None, ("Succeeded", None, None)),
        (stepwell.SecretKey(name="n", key="k"), ("Succeeded", None, {"name": "n", "key": "k"})),
        (lambda given: given, ("Succeeded", None, {"url": URL})),
        (later, ("Succeeded", None, URL)),
        (stepwell.FinalError("no", reason="Declined"), ("Failed", "Declined", None)),
        (OSError("broken"), ("Failed", "ActionCrashed", None)),
        (Takes("6m", "too late"), ("Failed", "Timeout", None)),
        (stepwell.Event("other"), ("Failed", "UndeclaredEvent", None)),
    ],
)
def test_how_a_fake_ends_a_step(fake, expected):
    step = finished(HTTP, fakes={"a": fake}).steps["a"]
    assert (step.phase, step.reason, step.output) == expected


def test_the_name_of_a_step_wins_over_that_of_its_action_and_set_can_be_faked():
    others = [HTTP | {"name": "b"}, {"name": "c", "action": "set"}, {"name": "d", "action": "set", "with": {"v": 1}}]
    run = finished(HTTP, *others, fakes={"http": 1, "b": 2, "c": 3})
    assert [step.output for step in run.steps.values()] == [1, 2, 3, {"v": 1}]


def test_a_job_is_retried_under_one_key_and_in_the_same_time_in_every_test():
    step = JOB | {"retry": {"maxAttempts": 5, "when": "error.exitCode == 75"}}
    run, again = (finished(step, fakes={"a": InTurn(Exit(75), Exit(75), Takes("3h", "done"))}) for _ in range(2))
    assert [(call.attempt, call.key, call.env) for call in run.calls] == [
        (number, run.calls[0].key, {"V": "$$5"}) for number in (1, 2, 3)
    ]
    assert run.steps["a"].output == "done"
    assert timedelta(hours=3, seconds=2) < run.elapsed == again.elapsed


@pytest.mark.parametrize("step", [JOB, HTTP, SQL, MCP])
def test_a_step_with_no_fake_fails_the_test_even_if_its_failure_is_handled(step):
    with pytest.raises(NotFakedError, match=r"step 'a' would .*; pass fakes=\{'a': \.\.\.\}"):
        finished(step | {"continueOnError": True})


def test_a_connector_of_the_user_is_not_opened():
    @stepwell.connector("ledger")
    async def ledger():
        yield pytest.fail("it was opened")

    async def swallow(ctx):
        with pytest.raises(NotFakedError):
            await ctx.connector("ledger").book()

    with pytest.raises(NotFakedError, match=r"or connectors=\{'ledger'"):
        finished(MINE, actions=[*mine(swallow), ledger])


def test_an_action_cannot_open_a_connection_of_its_own():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        with pytest.raises(NotFakedError, match="step 'a' would connect to"):
            finished(MINE, actions=mine(lambda ctx: asyncio.open_connection(*server.getsockname())))
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_real_action_has_its_secret_its_stand_in_and_threads():
    class Http:
        async def request(self, method, url):
            return await asyncio.to_thread(url.upper)

    async def body(ctx):
        return await ctx.http.request("GET", await ctx.read_secret("api", "path"))

    options = {"connectors": {"http": Http()}, "secrets": {"api": {"path": "/orders"}}}
    run = finished(MINE, actions=mine(body, secrets=["api"]), **options)
    assert (run.steps["a"].output, run.elapsed) == ("/ORDERS", timedelta())


@pytest.mark.parametrize("step", [JOB, HTTP])
@pytest.mark.parametrize(
    ("fake", "error"), [(lambda given: given["absent"], KeyError), (lambda _: pytest.fail("no"), pytest.fail.Exception)]
)
def test_a_mistake_in_a_fake_fails_the_test(step, fake, error):
    with pytest.raises(error):
        finished(step | {"continueOnError": True}, fakes={"a": fake})


@pytest.mark.parametrize(
    ("step", "fakes", "said"),
    [
        (HTTP, {"htpp": 1}, "no step or action 'htpp'; did you mean 'http'"),
        ({"name": "a", "sleep": "1s"}, {"a": 1}, "step 'a' only waits"),
        (HTTP, {"a": Exit(1)}, "is no Job"),
        (JOB, {"a": stepwell.Defer("1s")}, "cannot end with Defer"),
        (HTTP, {"a": object()}, "is not JSON"),
        (HTTP, {"a": OSError}, "pass an instance"),
    ],
)
def test_a_fake_that_does_not_fit_is_explained(step, fakes, said):
    with pytest.raises(SetupError, match=said):
        finished(step, fakes=fakes)


def test_a_faked_step_needs_none_of_the_secrets_that_it_calls_for():
    url = "{{ secret('chat', 'hook') }}"
    assert finished(HTTP | {"with": {"url": url}}, fakes={"a": lambda given: given["url"]}).steps["a"].output == url
