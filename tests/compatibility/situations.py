"""How to bring runs to each state that is recorded. A situation returns the signals that will let its runs end."""

import asyncio
import importlib

from tests.compatibility.stage import deploy
from tests.support.runtime import chain, work

FIRST = work("first", give="done")
PADDING = "x" * 2000


async def start(world, steps, *runs, **spec):
    await world.apply(steps, **spec)
    for run in runs or ["run"]:
        await world.submit(run)
    await asyncio.sleep(30)


async def after_first(world, step, **spec):
    output = {"first": "{{ steps.first.output }}", "then": f"{{{{ steps.{step['name']}.output }}}}"}
    await start(world, [FIRST, step | {"after": ["first"]}], output=output, **spec)


async def mid_action(world):
    await after_first(world, work("slow", seconds=60, give="{{ steps.first.output }} too"))


async def retrying(world):
    retry = {"maxAttempts": 3, "backoff": {"initial": "1m", "jitter": 0}}
    await after_first(world, work("flaky", fail=2, give="at last", retry=retry))


async def polling_within_a_bound(world):
    retry = {"within": "1h", "when": "output < 3", "backoff": {"initial": "1m", "jitter": 0}}
    await world.apply([work("poll", give="{{ attempt }}", retry=retry)], output={"for": "{{ run.metadata.order }}"})
    await world.submit("run", metadata={"order": "A-17"})
    await asyncio.sleep(30)


async def sleeping(world):
    await after_first(world, {"name": "nap", "sleep": "1h"})


async def gate_with_one_vote(world):
    steps = [FIRST, {"name": "review", "approval": {"quorum": 2}, "after": ["first"]}]
    await start(world, steps, output={"by": "{{ steps.review.output.by.map(vote, vote.actor) }}"})
    await world.send("first-vote", "review", actor="author", event="approved")
    return {
        title: {"name": "review", "actor": actor, "event": "approved"}
        for title, actor in (("same-vote", "author"), ("second-vote", "reviewer"))
    }


async def signal_in_the_inbox(world):
    steps = [{"name": "go", "signal": {"name": "go"}}, {"name": "paid", "signal": {"name": "paid"}, "after": ["go"]}]
    await start(world, steps, output={"paid": "{{ steps.paid.output }}"})
    await world.send("early", "paid", {"amount": 5})
    return {"go": {"name": "go"}}


async def for_each_with_paged_state(world):
    each = work("each", seconds=4, give=f"{{{{ item }}}}:{PADDING}", forEach=list(range(20)), parallelism=2)
    await start(world, [each], output={"items": "{{ steps.each.output.map(text, text.split(':')[0]) }}"})
    assert await world.blobs("state")


async def mirror_backlog(world):
    await start(world, chain(12, seconds=3, give=PADDING), output={"size": "{{ size(steps.s0.output) }}"})
    assert await world.blobs("state")


async def compensating(world):
    steps = [
        work("book", compensate={"action": "work"}),
        work("charge", after=["book"], compensate={"action": "work", "with": {"seconds": 60}}),
        work("pack", after=["charge"], compensate={"action": "work"}),
        work("ship", after=["pack"], fail=1),
    ]
    await start(world, steps, **{"finally": [work("tidy")]})


async def output_refused(world):
    retry = {"maxAttempts": 2, "when": "true", "backoff": {"initial": "1m", "jitter": 0}}
    await start(world, [work("charge", event="undeclared", retry=retry, compensate={"action": "work"})])


async def parent_and_child(world):
    steps = [FIRST, work("slow", seconds=60, give=7, after=["first"])]
    await world.apply(steps, name="child", output={"n": "{{ steps.slow.output }}"})
    await after_first(world, {"name": "call", "workflow": {"name": "child"}})


async def job(world):
    await after_first(world, {"name": "build", "job": {"image": "busybox:1.37"}, "with": {"seconds": 60}})


async def slots_held_and_awaited(world):
    steps = [work("each", seconds=20, forEach=[1, 2, 3], concurrency={"key": "database"})]
    await start(world, steps, "holder", "queued", concurrency={"key": "order"})
    assert len(await world.leases()) == 2


async def start_program(world, name, run="run", code="DEPLOYED"):
    deploy(world, getattr(importlib.import_module("tests.compatibility.programs"), code))
    await world.restart()
    await start(world, None, run, program=name)


async def program_mid_receive_with_logs(world):
    await start_program(world, "counter")
    await world.send("answered", "add", 1, update=True)
    await world.send("refused", "add", -1, update=True)
    await asyncio.sleep(5)
    return {"add": {"name": "add", "payload": 2, "update": True}, "close": {"name": "close"}}


async def program_with_pending_updates(world):
    await start_program(world, "counter")
    await world.send("begun", "add", 60, update=True)
    await world.send("behind", "add", 1, update=True)
    return {"close": {"name": "close"}}


async def program_patched(world):
    await start_program(world, "patched", "before-the-patch", "EARLIER")
    await start_program(world, "patched", "after-the-patch")


async def program_continued(world):
    await start_program(world, "rounds")


async def action_with_logs(world):
    await after_first(world, {"name": "talk", "action": "talk"})


async def replay_from_a_step(world):
    each = work("each", forEach=[1, 2], after=["first"], give="{{ item }}")
    await start(
        world, [FIRST, each, work("slow", seconds=20, after=["each"])], output={"all": "{{ steps.each.output }}"}
    )
    await world.submit("again", replay={"run": "run", "from": "Step", "step": "each[1]"})
    await asyncio.sleep(5)


GRAPHS = [
    *(mid_action, retrying, sleeping, gate_with_one_vote, signal_in_the_inbox, for_each_with_paged_state),
    *(mirror_backlog, compensating, parent_and_child, job, slots_held_and_awaited),
]
PROGRAMS_AND_LOGS = [
    *(program_mid_receive_with_logs, program_with_pending_updates, program_patched, program_continued),
    action_with_logs,
]
