"""A program that continues as new, whatever the batches in which its facts reach Postgres."""

from contextlib import closing

import pytest

from stepwell.engine.state.run import fold
from stepwell.mirror.database import Database
from stepwell.mirror.reader import read_earlier_history, read_publication, read_run
from stepwell.mirror.rows import Position, rows_for
from stepwell.programs.queries import Publication
from stepwell.runtime.storage.mirror_feed import History
from stepwell.runtime.store import StoreError
from tests.support.programs import Program
from tests.support.tables import select


async def laps(ctx, given):
    ctx.publish_state({"lap": given["lap"]})
    await ctx.wait_for_signal("go")
    await ctx.side_effect(lambda: 1)
    if given["lap"] < 3:
        ctx.continue_as_new({"lap": given["lap"] + 1})


@pytest.fixture(scope="module")
def run():
    run = Program(laps, given={"lap": 1})
    for _ in range(3):
        run.send("go")
    assert run.state.end
    return run


async def write(database, run, position, facts, state):
    metadata = run.resource["metadata"] | {"namespace": "shop", "name": "order-1", "uid": run.ref.uid}
    rows = rows_for(History(run.resource | {"metadata": metadata}, state, facts, None), position, run.now)
    await database.fetch("write", *(f"[{','.join(table)}]" for table in rows.tables))
    return Position(rows.last_fact, position.event + len(rows.events))


async def step_names(url):
    return {row["name"] for row in await select(url, "SELECT name FROM stepwell.steps")}


@pytest.mark.parametrize(("size", "lead"), [(1, 0), (5, 0), (4, 6), (1000, 0)])
async def test_steps_hold_the_current_history_and_events_hold_all(url, run, size, lead):
    position = Position()
    with closing(Database(url)) as database:
        while (done := position.fact) < run.state.seq:
            state = fold(run.facts[: done + size + lead])
            position = await write(database, run, position, run.facts[done : done + size], state)
            assert lead or await step_names(url) == set(state.steps)
    assert await step_names(url) == set(run.state.steps)
    assert len(await select(url, "SELECT FROM stepwell.events")) == run.state.seq
    assert (await read_run(Database(url), "shop", "order-1")).state == run.state
    assert await read_publication(Database(url), "shop", "order-1") == Publication(True, "main", {"lap": 3})
    earlier, given = await read_earlier_history(Database(url), run.ref)
    assert (earlier.continued.input, given) == ({"lap": 2}, {"lap": 3})


async def test_a_snapshot_replaces_earlier_steps_and_a_read_needs_no_earlier_event(url, run):
    with closing(Database(url)) as database:
        position = await write(database, run, Position(), run.facts[:4], fold(run.facts[:4]))
        assert await step_names(url)
        await write(database, run, position, None, run.state)
    assert await step_names(url) == set(run.state.steps)
    await select(url, "DELETE FROM stepwell.events")
    assert (await read_run(Database(url), "shop", "order-1")).state == run.state


async def test_a_reader_does_not_migrate(url):
    with pytest.raises(StoreError, match="does not exist"):
        await read_run(Database(url, migrates=False), "shop", "order-1")
    assert await select(url, "SELECT to_regnamespace('stepwell') AS found") == [{"found": None}]
