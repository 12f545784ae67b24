"""What the recorder and the tests share: saving a runtime's objects, opening them, and finishing their runs."""

import asyncio
import contextlib
from dataclasses import replace
from pathlib import Path

import looptime

from stepwell.actions import decorators
from stepwell.actions.base import Action
from stepwell.api.names import BLOB, LEASE, RUN, SIGNAL, WORKFLOW
from stepwell.engine.plan.catalog import Signature
from stepwell.mirror.database import Database
from stepwell.mirror.writer import PostgresMirror
from tests.support.runtime import World, clock

RECORDED = Path(__file__).with_name("recorded")
SETS = sorted(file.parent for file in RECORDED.glob("*/surface.json"))
KINDS = {kind.name: kind for kind in (WORKFLOW, BLOB, LEASE, RUN, SIGNAL)}


class AbsentMirror:
    """Confirms nothing, so every fact stays in its run's backlog."""

    def __init__(self):
        self.feeds = []

    def offer(self, feed):
        self.feeds.append(replace(feed, confirm=lambda _: None))


def on_virtual_time(work):
    with asyncio.Runner(loop_factory=looptime.new_event_loop) as runner:
        return runner.run(work)


async def write_to_postgres(url, feeds):
    mirror = PostgresMirror(Database(url), clock)
    for feed in feeds:
        mirror.offer(feed)
    writing = asyncio.create_task(mirror.run())
    try:
        await asyncio.wait_for(mirror.drained(), 60)
    finally:
        writing.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await writing


async def _talk(context, given):
    context.logger.info("entered")
    await asyncio.sleep(60)
    context.logger.info("leaving")


def new_world():
    world = World()
    world.actions["talk"] = Action(Signature(), _talk)
    return world


def deploy(world, programs):
    declarations = [decorators.declaration_of(function) for function in programs]
    world.programs = {each.name: each.declared for each in declarations}


async def save(world):
    objects = [resource for kind in KINDS.values() async for resource in world.store.scan(kind)]
    objects.sort(key=lambda resource: int(resource["metadata"]["resourceVersion"]))
    return {"now": clock(), "jobs": [[*key, end] for key, end in world.jobs.ends.items()], "objects": objects}


async def load(saved):
    """A world with no operator yet, at the time of the recording."""
    world = new_world()
    await asyncio.sleep((saved["now"] - clock()) / 1000)
    world.jobs.ends = {tuple(key): end for *key, end in saved["jobs"]}
    for resource in saved["objects"]:
        world.store._put(KINDS[resource["kind"]], resource)  # `create` would give it another UID.
    return world


async def names(world, kind):
    return sorted([resource["metadata"]["name"] async for resource in world.store.scan(kind)])


async def finish(world, signals, **settings):
    """Start an operator, send the signals, and say what a user sees once every run has ended."""
    await world.boot(**settings)
    try:
        for title, spec in signals.items():
            await asyncio.sleep(5)
            await world.send(title, **spec)
        runs = {name: await world.finished(name, within=86400) for name in await names(world, RUN)}
        await asyncio.sleep(5)
    finally:
        await world.crash()
    answers = {name: await world.status(name, SIGNAL) for name in await names(world, SIGNAL)}
    return {
        "runs": {name: _only(status, "phase", "reason", "output", "published") for name, status in runs.items()},
        "signals": {name: _only(status, "phase", "reason", "reply") for name, status in answers.items()},
        "calls": sorted(f"{call.run} {call.step} {call.attempt} {call.idempotency_key}" for call in world.calls),
        "logs": {name: lines for name in runs if (lines := _logs(await world.state(name)))},
    }


def summary(state):
    steps = {name: f"{step.phase} {step.attempts}" for name, step in state.steps.items()}
    return {"phase": state.phase, "facts": state.seq, "steps": steps}


def _logs(state):
    return {step: [line.text for line in tail.lines] for step, tail in getattr(state, "logs", {}).items()}


def _only(status, *fields):
    return {field: status[field] for field in fields if field in status}
