"""How the runtime contains actions."""

import asyncio
import base64
import logging

import pytest

from stepwell.actions.base import Action, ActionError
from stepwell.actions.builtin import SIGNATURES
from stepwell.api.names import SECRET
from stepwell.engine.plan.catalog import Signature
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime
TOKEN = "s3cr3t-t0ken/value"


async def run_action(world, call, signature=None, **fields):
    world.actions["custom"] = Action(signature or Signature(secrets=("api",)), call)
    await world.restart()
    return (await world.run([{"name": "step", "action": "custom", **fields}]))["steps"]["step"]


async def add_secret(world):
    data = {"header": base64.b64encode(f"Bearer {TOKEN}".encode()).decode()}
    await world.store.create(SECRET, {"metadata": {"namespace": NAMESPACE, "name": "api"}, "data": data})


async def test_an_action_can_end_with_a_declared_event(world):
    routes = [{"event": "held", "to": ["review"]}, {"to": ["ship"]}]
    await world.run([work("check", event="held", events=["held"], next=routes), work("review"), work("ship")])
    assert world.steps_called == ["check", "review"]


@pytest.mark.parametrize("error", [KeyError("id"), SystemExit(3), TimeoutError(), asyncio.CancelledError()])
async def test_whatever_an_action_raises_is_a_retryable_failure(world, error):
    async def crash(context, given):
        raise error

    step = await run_action(world, crash, retry={"maxAttempts": 2})
    assert (step["reason"], step["attempts"]) == ("ActionCrashed", 2)
    assert type(error).__name__ in step["message"]


async def test_an_output_that_is_not_json_is_refused(world):
    async def give(context, given):
        return {"ids": {1, 2}}

    step = await run_action(world, give)
    assert (step["reason"], step["message"].split(",")[0]) == ("InvalidOutput", "output.ids is a set")


async def test_input_that_a_template_makes_wrong_names_the_field(world):
    step = await run_action(world, print, SIGNATURES["fail"], **{"with": {"retryable": "{{ 'maybe' }}"}})
    assert (step["reason"], step["message"]) == ("InvalidInput", 'with.retryable: "maybe" must be true or false')


async def test_a_timeout_cancels_the_coroutine(world):
    status = await world.run([work("slow", seconds=3600)])
    assert (status["steps"]["slow"]["reason"], status["duration"]) == ("Timeout", "5m")
    assert world.cancelled == ["slow"]


async def test_secrets_are_redacted_from_outputs(world):
    async def echo(context, given):
        header = await context.read_secret("api", "header")
        return {"seen": [f"got {header}!"], header.split()[1]: "as a key", "other": "Bearer of news"}

    await add_secret(world)
    step = await run_action(world, echo)
    assert step["output"] == {"seen": ["got [redacted]!"], "[redacted]": "as a key", "other": "Bearer of news"}


@pytest.mark.parametrize("make", [lambda text: ActionError("Nope", text, retryable=False), ValueError])
async def test_secrets_are_redacted_from_messages_and_logs_even_when_cut_short(world, caplog, make):
    async def complain(context, given):
        raise make(f"refused {(await context.read_secret('api', 'header'))[7:-3]}…")

    await add_secret(world)
    with caplog.at_level(logging.INFO):
        step = await run_action(world, complain)
    assert step["message"].endswith("refused [redacted]…")
    assert TOKEN[:8] not in caplog.text


async def test_a_missing_secret_is_named(world):
    await add_secret(world)
    step = await run_action(world, lambda context, given: context.read_secret("api", "other"))
    assert (step["reason"], step["message"]) == (
        "SecretUnavailable",
        "Secret 'api' has no key 'other' in namespace 'shop'; create it",
    )


async def test_a_node_cannot_call_for_a_secret(world):
    text, seen = "{{ secret('api', 'header') }}", []

    async def send(context, given):
        seen.append(given["body"])

    async def add(context, given):
        context.add_nodes("more", [{"name": "a", "action": "send", "input": {"body": text}}])

    world.actions["send"] = Action(Signature(secret_places=(("body",),)), send)
    await add_secret(world)
    await run_action(world, add)
    assert seen == [text]
