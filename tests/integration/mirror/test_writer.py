import asyncio

import asyncpg
import pytest

from stepwell.api.names import RUN
from stepwell.runtime.services import system_clock
from tests.support.steps import action, chain, constant


def logs(count):
    return chain(*(action(f"say-{number}", "log", {"message": "hello"}) for number in range(count)))


async def test_more_runs_than_fit_in_a_batch(world):
    runs = [await world.start(f"run-{number}", *logs(2)) for number in range(300)]
    await world.assert_whole(*runs)
    assert len(await world.select("SELECT fingerprint FROM stepwell.definitions")) == 1


@pytest.mark.parametrize(
    "value", ["42", "null", "é😀\u2028\\u0000", 2**63 - 1, -(2**63), 0.1, 1e-300, [], {"": [None, {"a": None}]}]
)
async def test_values_come_back_the_same(world, value):
    run = await world.start("flow", constant(value=value))
    await world.assert_whole(run)
    assert await world.select("SELECT output FROM stepwell.steps") == [{"output": {"value": value}}]


async def test_events_cannot_be_updated(world):
    await world.assert_whole(await world.start("flow", constant()))
    with pytest.raises(asyncpg.RaiseError, match="append-only"):
        await world.select("UPDATE stepwell.events SET type = 'Other'")


async def test_a_frozen_server_is_given_up_on_and_caught_up_with(world, postgres):
    postgres.freeze()
    try:
        run = await world.start("flow", *logs(3))
        await world.finished(run)
        await world.until(lambda: not world.mirror.is_up)
    finally:
        postgres.thaw()
    await world.assert_whole(run)


async def test_a_write_that_lands_after_it_was_given_up_on_is_not_repeated(world):
    blocker = await asyncpg.connect(world.url)
    await blocker.execute("BEGIN; LOCK stepwell.events")
    run = await world.start("flow", *logs(3))
    await world.until(lambda: not world.mirror.is_up)
    await blocker.close()
    await world.assert_whole(run)


async def test_a_backlog_of_several_batches(world, postgres):
    await asyncio.to_thread(postgres.stop)
    try:
        copies = [action(f"say-{n}", "log", {"message": "{{ steps.note.output.text }}"}) for n in range(20)]
        run = await world.start("flow", *chain(constant(text="x" * 900_000), *copies))
        await world.finished(run)
    finally:
        await asyncio.to_thread(postgres.start)
    await world.assert_whole(run)


@pytest.mark.parametrize("change", ["ALTER name TYPE varchar(5)", "ADD CHECK (length(name) <= 5)"])
async def test_a_run_that_postgres_refuses_holds_up_no_other(world, caplog, change):
    await world.select(f"ALTER TABLE stepwell.runs {change}")
    await world.start("too-long", constant())
    await world.assert_whole(await world.start("short", constant()))
    assert [record.run for record in caplog.records if "cannot mirror this run" in record.message] == ["too-long"]
    assert world.mirror.is_up


async def test_a_run_deleted_during_an_outage_is_marked_afterwards(world, postgres):
    postgres.freeze()
    try:
        run = await world.start("flow", constant())
        await world.finished(run)
        await world.store.delete(RUN, "shop", "flow")
        await world.until(lambda: not world.mirror.is_up)
    finally:
        postgres.thaw()
    await world.mirror.drained()
    assert await world.select("SELECT phase FROM stepwell.runs WHERE deleted_at IS NOT NULL") == [
        {"phase": "Succeeded"}
    ]


async def test_a_list_speaks_only_for_its_namespaces_and_for_runs_older_than_it(world):
    listed = await world.start("listed", constant())
    others = [await world.start("gone", constant()), await world.start("elsewhere", constant(), namespace="other")]
    await world.assert_whole(listed, *others)
    began_at = system_clock() + 1
    await world.until(lambda: system_clock() > began_at)
    await world.assert_whole(await world.start("newer", constant()))
    world.mirror.mark_unlisted({listed["metadata"]["uid"]}, began_at, ["shop"])
    await world.mirror.drained()
    assert await world.select("SELECT name FROM stepwell.runs WHERE deleted_at IS NOT NULL") == [{"name": "gone"}]
