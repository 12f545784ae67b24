"""Items, nodes, child runs and skipped runs in the tables, and replays that read them back."""

import json
from contextlib import closing

from stepwell.api.names import RUN, WORKFLOW
from stepwell.api.nodes import Node
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Batch, Success
from stepwell.engine.state.run import fold
from stepwell.mirror.database import Database
from stepwell.mirror.reader import read_children
from stepwell.mirror.rows import Position, rows_for
from stepwell.runtime.storage.mirror_feed import History
from tests.support.engine import Run, step
from tests.support.for_each import each, over, succeed_running

STEPS = "SELECT * FROM stepwell.steps"


def rows_of(run, after=0, up_to=None):
    """The rows for the facts of an engine test's run."""
    metadata = run.resource["metadata"] | {"uid": run.ref.uid, "namespace": run.ref.namespace, "name": run.ref.name}
    history = History(run.resource | {"metadata": metadata}, run.state, run.facts[after:up_to], None)
    return rows_for(history, Position(after, after), run.now)


async def write(world, run, after=0):
    rows = rows_of(run, after)
    with closing(Database(world.url)) as database:
        await database.fetch("write", *(f"[{','.join(table)}]" for table in rows.tables))
    return {row["name"]: row for row in await world.select(STEPS)}


def columns(row, *names):
    return tuple(row[name] for name in names)


async def test_each_item_has_a_row_and_its_step_has_the_list(world):
    fan = each(forEach=[{"id": n} for n in range(300)], action="set", with_={"twice": "{{ item.id * 2 }}"})
    await world.assert_whole(await world.start("flow", fan))
    rows = {row["name"]: row for row in await world.select(STEPS)}
    assert columns(rows.pop("a"), "attempts", "item_of", "output") == (0, None, [{"twice": n * 2} for n in range(300)])
    assert {name: columns(row, "item_of", "item_index", "item", "output") for name, row in rows.items()} == {
        f"a[{n}]": ("a", n, {"id": n}, {"twice": n * 2}) for n in range(300)
    }


async def test_attempts_and_compensations_are_by_item(world):
    run = over(["x", "y"], each(retry={"maxAttempts": 2}, compensate={"action": "work"}))
    run.fail("a[1]")
    run.wake()
    run.ok("a[0]")
    run.fail("a[1]")
    rows = await write(world, run)
    assert columns(rows["compensate:a[0]"], "item_of", "item", "phase") == ("compensate:a", "x", "Running")
    attempts = await world.select("SELECT * FROM stepwell.attempts WHERE step LIKE 'a%' ORDER BY step, attempt")
    assert [(row["step"], row["attempt"], bool(row["error"])) for row in attempts] == [
        ("a[0]", 1, False),
        ("a[1]", 1, True),
        ("a[1]", 2, True),
    ]


async def test_nodes_have_rows_even_if_only_recorded(world):
    nodes = (Node(name="x", action="work", input={"v": 1}), Node(name="y", action="work", after=["x"]))
    run = Run(step("a"))
    run.tell("a", Success(batches=(Batch("live", nodes, True), Batch("noted", nodes, False))))
    rows = await write(world, run)
    assert {name: columns(row, "phase", "reason", "added_by") for name, row in rows.items() if row["node"]} == {
        "live/x": ("Running", None, "a"),
        "live/y": ("Pending", None, "a"),
        "noted/x": ("Skipped", "Recorded", "a"),
        "noted/y": ("Skipped", "Recorded", "a"),
    }
    assert rows["noted/x"]["node"] == {"name": "x", "action": "work", "input": {"v": 1}}


async def test_a_step_that_waits_for_a_slot_is_pending(world):
    rows = await write(world, Run(step("a", concurrency={"key": "k"})))
    assert columns(rows["a"], "phase", "attempts") == ("Pending", 0)


async def test_a_child_and_its_parent_name_each_other(world):
    child = {"metadata": {"namespace": "shop", "name": "child"}, "spec": {"steps": [step("c", action="set")]}}
    await world.store.create(WORKFLOW, child)
    parent = await world.start("flow", each(forEach=[0], workflow={"name": "child"}))
    await world.assert_whole(parent)
    (row,) = await world.select("SELECT * FROM stepwell.runs WHERE workflow = 'child'")
    assert columns(row, "parent_uid", "parent_name", "parent_step") == (parent["metadata"]["uid"], "flow", "a[0]")
    assert await world.select("SELECT child_name FROM stepwell.steps WHERE name = 'a[0]'") == [
        {"child_name": row["name"]}
    ]


async def test_a_skipped_run_has_a_row(world):
    run = Run(step("a"))
    run.facts = [facts.RunFinished(seq=1, at=run.now, phase="Skipped", reason="AlreadyRunning", message="by other")]
    run.state = fold(run.facts)
    assert await write(world, run) == {}
    (row,) = await world.select("SELECT * FROM stepwell.runs WHERE finished_at IS NOT NULL")
    assert columns(row, "phase", "reason", "started_at") == ("Skipped", "AlreadyRunning", None)


def test_a_write_holds_only_the_steps_that_its_facts_changed():
    run = over([0] * 300)
    succeed_running(run)
    seq = run.state.seq
    run.ok("a[150]")
    run.ok("a[151]")
    assert {json.loads(row)["name"] for row in rows_of(run, seq).steps} == {"a[150]", "a[200]", "a[151]", "a[201]"}
    assert {json.loads(row)["name"] for row in rows_of(run, seq, seq + 2).steps} == {"a[150]", "a[200]"}


async def test_a_replay_keeps_the_items_of_a_run_that_only_postgres_has(world):
    values = [{"long-key": 1.0, "b": None}, 1e18, None]
    fan, failing = each(forEach=values, action="set", with_={"v": "{{ item }}"}), {"message": "no"}
    await world.assert_whole(await world.start("flow", fan, step("b", action="fail", with_=failing, after=["a"])))
    await world.store.delete(RUN, "shop", "flow")
    spec = {"workflow": "flow", "replay": {"run": "flow", "from": "Failure"}}
    replay = await world.store.create(RUN, {"metadata": {"namespace": "shop", "name": "again"}, "spec": spec})
    await world.finished(replay)
    state = await world.state(replay)
    assert [state.step(f"a[{n}]").reason for n in range(3)] == ["Replayed"] * 3
    assert state.step("a").output == [{"v": value} for value in values]


async def test_the_children_of_a_run_are_found_by_its_uid(world):
    run = Run(step("a"), run={"parent": {"run": "elder", "uid": "uid-0", "step": "kick", "depth": 1}})
    await write(world, run)
    found = [await read_children(Database(world.url), uid) for uid in ("uid-0", "uid-9")]
    assert found == [[("kick", "order-1")], []]


async def test_the_list_is_not_sent_again_with_news_of_items_alone(world):
    run = over(["x", "y", "z"])
    await write(world, run)
    known = run.state.seq
    run.ok("a[0]")
    assert not {"input", "spec"} & json.loads(rows_of(run, known).runs[0]).keys()
    await write(world, run, known)
    known = run.state.seq
    (row,) = await world.select("SELECT input, spec FROM stepwell.runs")
    assert row["input"] == row["spec"]["input"] == {"list": ["x", "y", "z"]}
    run.edit(suspend=True)
    await write(world, run, known)
    (row,) = await world.select("SELECT spec FROM stepwell.runs")
    assert row["spec"]["suspend"] is True
