"""Decorated actions in the real runtime."""

import asyncio
import base64
import logging
from contextlib import AsyncExitStack
from datetime import datetime
from decimal import Decimal
from enum import Enum

import pytest
from pydantic import BaseModel, Field

import stepwell
from stepwell.api.names import SECRET
from tests.support.runtime import NAMESPACE, World, work

pytestmark = pytest.mark.looptime
DSN = "postgresql://me:p%40ssw0rd-long@db/shop"


class Currency(Enum):
    EUR = "eur"


class Charge(BaseModel, strict=True):
    amount: Decimal
    currency: Currency
    at: datetime
    count: int = Field(alias="itemCount")


CHARGE = {"amount": 19.99, "currency": "eur", "at": "2030-01-01T00:00:00Z", "itemCount": 5.0}


@pytest.fixture
async def world():
    world = World()
    world.start()
    for name in ("db", "other"):
        data = {"dsn": base64.b64encode(DSN.encode()).decode()}
        await world.store.create(SECRET, {"metadata": {"namespace": NAMESPACE, "name": name}, "data": data})
    yield world
    await world.crash()


@pytest.fixture
async def load(world, guard):
    async with AsyncExitStack() as stack:

        async def load(*functions, disabled=(), **stand_ins):
            registry = stepwell.Registry(functions, disabled, installed=False)
            world.actions |= await stack.enter_async_context(registry.connect(guard, stand_ins))
            await world.restart()

        yield load


@pytest.fixture
def run(world, load):
    async def run(function, given=None, step=None, **options):
        await load(stepwell.action("mine", **options)(function))
        status = await world.run([{"name": "step", "action": "mine", "with": given or {}, **(step or {})}])
        return status["steps"]["step"]

    return run


async def test_input_and_output_are_json(run):
    async def echo(ctx, charge: Charge) -> Charge:
        assert (charge.amount, charge.currency, charge.at.year) == (Decimal("19.99"), Currency.EUR, 2030)
        return charge

    assert (await run(echo, CHARGE))["output"] == CHARGE | {"amount": "19.99"}


async def test_a_wrong_output_names_its_field(run):
    async def wrong(ctx, given: None) -> dict[str, int]:
        return {"total": "much"}

    step = await run(wrong, step={"retry": {"maxAttempts": 3}})
    assert (step["reason"], step["attempts"], step["message"].split(":")[0]) == ("InvalidOutput", 1, "output.total")


async def test_an_event_has_its_own_output(run):
    async def hold(ctx, given) -> int | stepwell.Event[Decimal]:
        return stepwell.Event("held", Decimal("1.5"))

    step = await run(hold, step={"events": ["held"], "next": [{"event": "held", "to": ["end"]}]})
    assert (step["event"], step["output"]) == ("held", "1.5")


async def test_a_deferral_uses_no_retry_and_keeps_the_identity(run):
    seen = []

    async def poll(ctx, given) -> str | stepwell.Defer:
        seen.append((ctx.namespace, ctx.workflow, ctx.run, ctx.step, ctx.attempt, ctx.idempotency_key))
        return stepwell.Defer("1h", "not yet") if ctx.deferrals < 2 else "done"

    assert (await run(poll))["output"] == "done"
    assert seen == [(NAMESPACE, "main", "run", "step", 1, seen[0][-1])] * 3


async def test_a_wait_for_a_signal_can_time_out(run):
    async def ask(ctx, given) -> stepwell.WaitForSignal:
        return stepwell.WaitForSignal("paid", "2d")

    step = await run(ask)
    assert (step["reason"], step["finishedAt"][:10]) == ("Timeout", "2030-01-03")


@pytest.mark.parametrize(
    ("error", "reason", "expected"),
    [
        (stepwell.RetryableError, "Busy", ("Busy", 2)),
        (stepwell.FinalError, "Declined", ("Declined", 1)),
        (stepwell.FinalError, "not a word", ("InvalidAction", 1)),
    ],
)
async def test_errors(run, error, reason, expected):
    async def fail(ctx, given):
        raise error("no", reason=reason)

    step = await run(fail, step={"retry": {"maxAttempts": 2}})
    assert (step["reason"], step["attempts"]) == expected


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"secrets": ["db"]}, None),
        ({"secret_fields": ["login"]}, None),
        ({"secrets": ["other"]}, "InvalidAction"),
        ({}, "InvalidAction"),
    ],
)
async def test_only_declared_secrets_can_be_read(run, options, reason):
    async def read(ctx, given):
        await ctx.read_secret("db", "dsn")

    assert (await run(read, {"login": {"name": "db", "key": "dsn"}}, **options)).get("reason") == reason


async def test_a_dsn_and_its_password_are_redacted(run, caplog):
    async def leak(ctx, given):
        dsn = await ctx.read_secret("db", "dsn")
        ctx.logger.warning("using %s", dsn, exc_info=ValueError(dsn))
        raise stepwell.FinalError(f"postgres refused {dsn} and p@ssw0rd-long")

    with caplog.at_level(logging.INFO):
        assert (await run(leak, secrets=["db"]))["message"] == "postgres refused [redacted] and [redacted]"
    assert ("using [redacted]" in caplog.text, "ssw0rd" in caplog.text) == (True, False)


async def test_a_stand_in_serves_built_in_and_custom_actions_alike(world, load):
    class FakeHttp:
        async def request(self, method, url, **options):
            return {"status": 200, "body": f"{method} {url}"}

    @stepwell.action("mine")
    async def mine(ctx, given):
        return await ctx.http.request("PUT", "http://shop.test/b")

    await load(mine, http=FakeHttp())
    steps = [{"name": "a", "action": "http", "with": {"url": "http://shop.test/a"}}, {"name": "b", "action": "mine"}]
    outputs = [step["output"]["body"] for step in (await world.run(steps))["steps"].values()]
    assert outputs == ["GET http://shop.test/a", "PUT http://shop.test/b"]


async def test_a_run_in_flight_fails_at_an_action_that_was_disabled(world, load):
    await world.apply([work("first", seconds=60), {"name": "second", "action": "set", "after": ["first"]}])
    await world.submit()
    await asyncio.sleep(1)
    await load(disabled=["set"])
    step = (await world.finished())["steps"]["second"]
    assert (step["reason"], "'set' is disabled" in step["message"]) == ("UnknownAction", True)
