"""Messages keep their order, and their claim to be in time, when the run cannot take them at once."""

import random

import pytest

from stepwell import Stop
from stepwell.engine.rules import decision, signals
from stepwell.engine.state.reports import Success
from tests.support.programs import Program


@pytest.fixture(autouse=True)
def small_floods(monkeypatch):
    monkeypatch.setattr(signals, "RECEIPTS_AT_ONCE", 3)


async def gather(ctx, given):
    async def confirmed(state, payload):
        return [*state, await ctx.wait_for_signal("confirm")]

    if given.get("gated"):
        await ctx.wait_for_signal("go")
    handlers = {"add": lambda state, n: [*state, n], "ask": confirmed, "stop": lambda state, _: Stop(state)}
    return (await ctx.receive([], signals=handlers, updates=handlers, timeout="1h")).state


def gathered(run):
    while not run.state.end and run.decide():
        pass
    return run.status["output"]["result"]


def test_a_signal_does_not_overtake_a_flood_that_was_passed_over():
    run = Program(gather, given={"gated": True})
    flood = [run.signal("add", n) for n in range(5)]
    run.decide(signals=[*flood, run.signal("go"), run.signal("add", 5), run.signal("stop")])
    assert gathered(run) == list(range(6))


def test_a_signal_does_not_overtake_a_flood_of_updates():
    run = Program(gather)
    run.decide(signals=[*(run.signal("add", n, update=True) for n in range(5)), run.signal("stop")])
    assert gathered(run) == list(range(5))


def test_a_flood_of_updates_that_came_in_time_is_handled_after_downtime():
    run = Program(gather)
    flood = [run.signal("add", n, update=True) for n in range(5)]
    run.skip("2h")
    run.decide(signals=[*flood, run.signal("add", "late", update=True)])
    assert gathered(run) == list(range(5))


def test_a_suspension_keeps_the_order_and_does_not_time_out_what_came_in_time():
    run = Program(gather)
    run.edit(suspend=True)
    run.update("add", 1)
    run.send("add", 2)
    assert (run.wait("2h"), run.delay) == ([], None)
    run.edit(suspend=False)
    assert gathered(run) == [1, 2]


def test_the_signal_that_a_handler_waits_for_passes_the_updates_that_wait_for_the_handler():
    run = Program(gather)
    run.send("ask")
    sent = [run.signal("add", 2, update=True), run.signal("confirm", 1), run.signal("add", 3)]
    run.skip("2h")
    run.decide(signals=sent)
    assert gathered(run) == [1, 2, 3]


@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_floods_cuts_suspensions_and_restarts_keeps_the_order(monkeypatch, seed):
    async def main(ctx, given):
        async def slow(state, n):
            await (ctx.action("work") if n % 2 else ctx.sleep("1s"))
            return [*state, n]

        handlers = {"add": lambda state, n: [*state, n], "slow": slow, "next": lambda state, n: Stop([*state, n])}
        state, _ = await ctx.receive(given["seen"], signals=handlers, updates=handlers)
        ctx.publish_state(state)
        ctx.continue_as_new({"seen": state})

    chance = random.Random(seed)
    monkeypatch.setattr(decision, "_FACTS_AT_ONCE", chance.randint(3, 20))
    run = Program(main, given={"seen": []})
    for n in range(20):
        run.pending.append(run.signal(chance.choice(["add", "slow", "next"]), n, update=chance.random() < 0.5))
        if (event := chance.randrange(10)) == 0:
            run.edit(suspend=not run.state.is_suspended)
        elif event == 1:
            run.deploy(main)
    run.pending.append(run.signal("next", 20))
    run.edit(suspend=False)
    while run.decide() or run.running or run.delay:
        run.skip("1s")
        run.decide(*(run.report(name, Success()) for name in run.running))
    assert run.status["published"] == list(range(21))
    assert list(run.verdicts.values()) == [{"phase": "Delivered"}] * 21
