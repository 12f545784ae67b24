"""The harness replays from each prefix of the history, and demands the facts that the live program gave."""

import contextlib
import random

import pytest

from stepwell import Concurrently, StepError, Stop, Undo
from stepwell.engine.state.reports import Success
from tests.support.programs import Program

LEAVES = ("action", "undoable", "set", "sleep", "signal", "draw", "effect", "patch", "publish")


def random_tree(chance, depth, may_receive=True):
    kind = chance.choice(("leaf", "sequence", "parallel", *("receive",) * may_receive)) if depth else "leaf"
    if kind == "leaf":
        return chance.choice(LEAVES), ()
    return kind, [random_tree(chance, depth - 1, may_receive and kind == "sequence") for _ in range(3)]


async def interpret(ctx, tree, trace):
    """`trace` is shared by all branches and goes into each call, so any change of order shows."""
    kind, parts = tree
    if kind == "sequence":
        for part in parts:
            await interpret(ctx, part, trace)
    elif kind == "parallel":
        await ctx.parallel(*(interpret(ctx, part, trace) for part in parts), limit=2 + len(trace) % 2)
    elif kind == "receive":
        trace.append(await receive(ctx, parts, trace))
    else:
        with contextlib.suppress(StepError):
            trace.append(await leaf(ctx, kind, {"trace": trace[-6:]}))


async def receive(ctx, parts, trace):
    async def in_turn(state, payload):
        await interpret(ctx, parts[0], trace)
        return state + payload

    async def beside():
        await interpret(ctx, parts[1], trace)
        return await ctx.update_state(lambda state: state * 2)

    handlers = {"a": in_turn, "b": lambda *_: Concurrently(beside()), "c": lambda state, _: Stop(state, reply=state)}
    return list(await ctx.receive(0, signals=handlers, updates=handlers, timeout="20s"))


async def leaf(ctx, kind, given):
    calls = {
        "action": lambda: ctx.action("work", given, retry=2, timeout="30s"),
        "undoable": lambda: ctx.action("work", given, compensate=lambda out: Undo(action="set", input={"of": out})),
        "set": lambda: ctx.action("set", {"size": len(str(given))}),
        "sleep": lambda: ctx.sleep("3s"),
        "signal": lambda: ctx.wait_for_signal("a", timeout="5s"),
        "effect": lambda: ctx.side_effect(lambda: len(str(given))),
    }
    if kind in calls:
        return await calls[kind]()
    if kind == "publish":
        ctx.publish_state(given)
    return ctx.patched("p") if kind == "patch" else [ctx.random(), str(ctx.uuid()), str(ctx.now()), ctx.history_length]


@pytest.mark.parametrize("seed", range(40))
def test_a_replay_from_every_prefix_gives_the_same_commands(seed):
    chance = random.Random(seed)
    tree = "sequence", [random_tree(chance, 2) for _ in range(2)]

    async def main(ctx, given):
        await interpret(ctx, tree, trace := list(given["trace"]))
        if not given["trace"]:
            ctx.continue_as_new({"trace": [len(trace)]})
        return {"length": len(trace)}

    run = Program(main, given={"trace": []})
    for number in range(2000):
        if run.state.end:
            break
        disturb(run, chance, number)
    assert run.outcome in ("Succeeded", "Cancelled Cancelled")
    assert not any(fact.type == "MigrationRequired" for fact in run.facts)


def disturb(run, chance, number):
    roll, running = chance.random(), list(run.running)
    if roll < 0.003:
        run.edit(cancel=True)
    elif roll < (0.4 if run.state.is_suspended else 0.05):
        run.edit(suspend=not run.state.is_suspended)
    elif roll < 0.3:
        run.decide(signals=[run.signal(chance.choice("abc"), 1, update=chance.random() < 0.5) for _ in range(2)])
    elif running and roll < 0.4:
        run.fail(chance.choice(running))
    elif running and roll < 0.8:
        chosen = chance.sample(running, chance.randint(1, len(running)))
        run.decide(*(run.report(name, Success(number)) for name in chosen))
    else:
        run.wait("2s")
