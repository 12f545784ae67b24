"""Runs that an earlier release left in flight end as they would have under it."""

import importlib
import json

import pytest

from stepwell.api.names import RUN
from tests.compatibility import stage

pytestmark = pytest.mark.looptime

FILES = sorted(stage.RECORDED.glob("*/runs/*.json"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parts[-3]}/{file.stem}")
async def test_a_recorded_run_ends_as_it_should_and_repeats_nothing(file):
    saved = json.loads(file.read_text())
    world = await stage.load(saved)
    if (file.parents[1] / "programs.py").exists():
        stage.deploy(world, importlib.import_module(f"tests.compatibility.recorded.{file.parts[-3]}.programs").DEPLOYED)
    before = {name: await world.state(name) for name in await stage.names(world, RUN)}
    jobs = dict(world.jobs.ends)
    assert not any(state.end for state in before.values())

    assert await stage.finish(world, saved["signals"]) == saved["outcome"]

    steps = {(run, name): step for run, state in before.items() for name, step in state.steps.items()}
    ended = {key for key, step in steps.items() if step.phase in ("Succeeded", "Failed")}
    assert not ended & {(call.run, call.step) for call in world.calls}
    assert (world.jobs.ends, world.troubles, await world.leases()) == (jobs, [], [])
