"""Record what this checkout stores, for later releases to open: python -m tests.compatibility.record NAME"""

import asyncio
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import stepwell
from hack.postgres import Postgres, program
from stepwell.api.names import RUN
from stepwell.api.run import Replay
from stepwell.api.steps import Retry
from tests.compatibility import situations, stage
from tests.compatibility.surface import surface

HAS_PROGRAMS = hasattr(stepwell, "program")
HAS_POLLING = "within" in Retry.model_fields
HAS_REPLAY_STEP = "step" in Replay.model_fields
HAS_WORK_DONE = hasattr(stepwell.FinalError(""), "work_done")
TOO_BIG_TO_DUMP = (situations.for_each_with_paged_state, situations.mirror_backlog)


async def reach(situation, mirror):
    world = stage.new_world()
    await world.boot(mirror=mirror)
    signals = await situation(world) or {}
    await asyncio.sleep(0.5)
    await world.crash()
    return world, signals


async def record_run(situation, mirror):
    """The outcome is what this release makes of its own recording."""
    world, signals = await reach(situation, mirror)
    saved = await stage.save(world)
    reopened = await stage.load(saved)
    reopened.programs = getattr(world, "programs", {})
    return {"signals": signals, "outcome": await stage.finish(reopened, signals), **saved}


async def finish_unmirrored(situation, mirror):
    world, signals = await reach(situation, mirror)
    await stage.finish(world, signals, mirror=mirror)
    states = {name: await world.state(name) for name in await stage.names(world, RUN)}
    return {(await world.get(RUN, name))["metadata"]["uid"]: stage.summary(state) for name, state in states.items()}


def dump(feeds):
    with tempfile.TemporaryDirectory() as directory:
        postgres = Postgres(Path(directory))
        postgres.start()
        try:
            asyncio.run(stage.write_to_postgres(postgres.url, feeds))
            command = [program("pg_dump"), "--no-owner", "--schema=stepwell", postgres.url]
            lines = subprocess.check_output(command, text=True).splitlines(keepends=True)
        finally:
            postgres.stop()
    return "".join(line for line in lines if line.strip() and not line.startswith(("--", "\\restrict", "\\unrestrict")))


def write(file, value):
    file.write_text(json.dumps(value, indent=1) + "\n")


def main(name):
    directory = stage.RECORDED / name
    (directory / "runs").mkdir(parents=True)
    finished, history, backlog = {}, stage.AbsentMirror(), stage.AbsentMirror()
    later = situations.PROGRAMS_AND_LOGS * HAS_PROGRAMS + [situations.polling_within_a_bound] * HAS_POLLING
    later += [situations.replay_from_a_step] * HAS_REPLAY_STEP
    later += [situations.output_refused] * HAS_WORK_DONE
    for situation in situations.GRAPHS + later:
        recording = stage.on_virtual_time(
            record_run(situation, backlog if situation is situations.mirror_backlog else None)
        )
        write(directory / "runs" / f"{situation.__name__.replace('_', '-')}.json", recording)
        if situation not in TOO_BIG_TO_DUMP:
            finished |= stage.on_virtual_time(finish_unmirrored(situation, history))
    # Postgres has the start of the run with the backlog, as if it went away just after.
    (directory / "mirror.sql").write_text(dump([*history.feeds, backlog.feeds[0]]))
    write(directory / "mirrored-runs.json", finished)
    write(directory / "surface.json", surface())
    if HAS_PROGRAMS:
        shutil.copy(Path(__file__).with_name("programs.py"), directory)


if __name__ == "__main__":
    main(*sys.argv[1:])
