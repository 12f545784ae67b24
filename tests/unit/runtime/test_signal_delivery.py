"""From a WorkflowSignal to its run and back: once, in order, and whatever befalls the operator."""

import asyncio
import random

import pytest

from stepwell.api.names import RUN, SIGNAL
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, World, work

pytestmark = pytest.mark.looptime


def waits(count, **fields):
    """Steps in a line, each of which takes one `tick`."""
    return [
        {"name": f"w{n}", "signal": {"name": "tick"}, "after": [f"w{n - 1}"] if n else [], **fields}
        for n in range(count)
    ]


async def begin(world, steps, **spec):
    await world.apply(steps, **spec)
    await world.submit()
    await asyncio.sleep(1)


async def taken(world):
    await asyncio.sleep(5)
    steps = (await world.state()).steps
    return [step.output for name, step in steps.items() if name.startswith("w") and step.phase == "Succeeded"]


async def test_a_delivered_signal_belongs_to_its_run(world):
    await begin(world, waits(2))
    await world.send("s", "tick", 1)
    assert (await taken(world), await world.verdict("s")) == ([1], "Delivered")
    await world.store.delete(RUN, NAMESPACE, "run")
    assert await world.get(SIGNAL, "s") is None


@pytest.mark.parametrize("milliseconds", range(0, 24, 2))
@pytest.mark.parametrize("steps", [1, 2], ids=["ending the run", "midway"])
async def test_a_crash_at_any_moment_of_delivery_gives_one_consumption(world, milliseconds, steps):
    await begin(world, waits(steps))
    await world.send("s", "tick", 1)
    await asyncio.sleep(milliseconds / 1000)
    await world.crash()
    await world.boot()
    assert (await taken(world), await world.verdict("s")) == ([1], "Delivered")


@pytest.mark.parametrize("kind", [RUN, SIGNAL], ids=["run", "signal"])
@pytest.mark.parametrize("lost", ["before", "after"])
@pytest.mark.parametrize("steps", [1, 2], ids=["ending the run", "midway"])
async def test_a_lost_write_or_reply_gives_one_consumption(world, kind, lost, steps):
    await begin(world, waits(steps))
    world.store.failing_kind = kind
    getattr(world.store, lost).append(StoreError("connection reset"))
    await world.send("s", "tick", 1)
    assert (await taken(world), await world.verdict("s")) == ([1], "Delivered")
    assert getattr(world.store, lost) == []


@pytest.mark.parametrize("outage", ["crash", "broken watch"])
async def test_signals_of_an_outage_keep_their_order_whatever_their_names(world, outage):
    await begin(world, waits(4))
    await world.crash() if outage == "crash" else world.disconnect()
    for n, title in enumerate("cab"):
        await world.send(title, "tick", n)
    world.store.seconds_to_list = 1
    await world.boot() if outage == "crash" else await world.reconnect()
    await world.send("0", "tick", 3)
    assert await taken(world) == [0, 1, 2, 3]


async def test_a_signal_that_came_in_time_while_the_operator_was_down_beats_the_timeout(world):
    await begin(world, waits(1, timeout="1m"))
    await world.crash()
    await world.send("s", "tick")
    await asyncio.sleep(3600)
    await world.boot()
    assert (await world.finished())["phase"] == "Succeeded"


async def test_a_wait_does_not_time_out_while_its_signal_is_being_listed(world):
    await begin(world, waits(1, timeout="3s"))
    world.disconnect()
    await world.send("s", "tick")
    world.store.seconds_to_list = 10
    await world.reconnect()
    assert (await world.finished())["phase"] == "Succeeded"


async def test_a_signal_that_is_listed_while_an_older_list_is_being_read_is_not_lost(world):
    await begin(world, waits(2))
    world.store.seconds_to_list = 1
    for n in range(2):
        world.disconnect()
        await world.send(f"s{n}", "tick", n)
        await world.reconnect()
    assert await taken(world) == [0, 1]


async def test_a_slow_list_does_not_bring_back_a_signal_that_was_delivered_meanwhile(world):
    await begin(world, [*waits(2), work("other", seconds=1.5)])
    world.store.seconds_to_list = 2
    await world.send("s", "tick", 1)
    await world.manager.signals.load()
    assert await taken(world) == [1]


async def test_a_flood_is_taken_in_order_and_leaves_no_pile_of_receipts(world):
    await begin(world, [*waits(1), work("slow", seconds=30)])
    for n in range(250):
        await world.send(f"s{n}", "tock", n)
    await asyncio.sleep(5)
    assert [signal.payload for signal in (await world.state()).signals.values()] == list(range(250))
    assert {await world.verdict(f"s{n}") for n in range(250)} == {"Delivered"}
    assert len((await world.state()).receipts) <= 100
    await asyncio.sleep(30)
    assert (await world.state()).receipts == {}


async def test_big_payloads_go_to_pages_and_come_back_after_a_restart(world):
    payloads = [random.Random(n).randbytes(60_000).hex() for n in range(4)]
    steps = waits(4)
    steps[0]["after"] = ["go"]
    await begin(world, [{"name": "go", "signal": {}}, *steps])
    for n, payload in enumerate(payloads):
        await world.send(f"s{n}", "tick", payload)
        await asyncio.sleep(1)
    await world.crash()
    await world.boot()
    await world.send("go", "go")
    assert await taken(world) == payloads
    assert world.store.largest_status < 20_000
    assert len(await world.blobs("state")) == 2, "only the pages of the start and of the steps are left"


async def test_a_signal_may_come_before_its_run_and_its_workflow(world):
    await world.send("s", "tick", 1)
    await asyncio.sleep(299)
    await world.submit()
    await asyncio.sleep(200)
    assert await world.verdict("s") == "Pending"
    await world.apply(waits(1))
    assert (await taken(world), await world.verdict("s")) == ([1], "Delivered")


async def test_a_signal_with_no_run_is_rejected_after_five_minutes_and_deleted_after_the_retention(world):
    await world.send("s", "tick")
    await asyncio.sleep(299)
    assert await world.verdict("s") == "Pending"
    await asyncio.sleep(2)
    assert await world.verdict("s") == "RunNotFound"
    await world.crash()
    await world.boot(retention=3_600_000)
    await asyncio.sleep(3590)
    assert await world.get(SIGNAL, "s")
    await asyncio.sleep(20)
    assert await world.get(SIGNAL, "s") is None


async def test_a_run_that_comes_while_the_rejection_is_being_written_does_not_get_the_signal(world):
    world.store.failing_kind, world.store.before = SIGNAL, [StoreError("unavailable")] * 5
    await world.send("s", "tick", 1)
    await asyncio.sleep(300.1)
    await begin(world, waits(1))
    assert (await taken(world), await world.verdict("s")) == ([], "RunNotFound")


async def test_a_signal_for_a_finished_run_is_rejected(world):
    await world.run([work("a")])
    await world.send("s", "tick")
    await asyncio.sleep(1)
    assert await world.verdict("s") == "RunFinished"


@pytest.mark.parametrize("milliseconds", range(0, 40, 4))
async def test_a_signal_that_races_the_end_of_the_run_is_delivered_only_if_it_was_stored(world, milliseconds):
    await world.apply([work("a", seconds=0.02)])
    await world.submit()
    await asyncio.sleep(milliseconds / 1000)
    await world.send("s", "tick")
    await asyncio.sleep(1)
    assert await world.verdict("s") == ("Delivered" if (await world.state()).inbox else "RunFinished")


async def test_the_runs_own_refusal_is_written_on_the_signal(world):
    await begin(world, [{"name": "review", "approval": {"approvers": {"users": ["ada"]}}}])
    await world.send("s", "review", actor="bob", event="approved")
    await asyncio.sleep(1)
    status = await world.status("s", SIGNAL)
    assert (status["phase"], status["reason"], "bob" in status["message"]) == ("Rejected", "NotAnApprover", True)


@pytest.mark.parametrize("successor", ["at once", "after the timeout"])
async def test_a_signal_during_a_handover_is_taken_once_and_in_time(world, successor):
    await begin(world, [waits(1, timeout="4s")[0], waits(2)[1], work("slow", seconds=8)])
    stopping = asyncio.create_task(world.stop(10, world.start if successor == "at once" else lambda: None))
    await asyncio.sleep(1)
    await world.send("s", "tick", 1)
    await stopping
    if successor != "at once":
        await world.boot()
    assert (await taken(world), await world.verdict("s"), world.steps_called) == ([1], "Delivered", ["slow"])


async def test_a_waiting_run_has_no_task_and_makes_no_calls(world):
    gate = {"name": "review", "approval": {}, "timeout": "60d"}
    idle = asyncio.all_tasks()
    await begin(world, [*waits(1), gate, work("parcel", awaits="delivered"), work("later", defer=["60d"])])
    await world.send("s", "other")
    await asyncio.sleep(1)
    world.store.calls.clear()
    await asyncio.sleep(30 * 86400)
    assert ((await world.status())["phase"], world.store.calls, asyncio.all_tasks()) == ("Waiting", {}, idle)


@pytest.mark.parametrize("is_settled", [True, False])
async def test_a_second_leader_whose_watch_of_signals_lags_takes_none_again(world, is_settled):
    await begin(world, [*waits(2), work("later", after=["w0"], seconds=1), {"name": "nap", "sleep": "3s"}])
    rival = World()
    rival.store, rival.actions = world.store, world.actions
    rival._build()
    world.store.connect(rival.manager, hidden=[SIGNAL])
    if not is_settled:
        world.store.failing_kind, world.store.before = SIGNAL, [StoreError("away")] * 6
    signal = await world.send("s", "tick", 1)
    await asyncio.sleep(1.5)
    await world.crash()
    await asyncio.sleep(1)
    rival.manager.observe(SIGNAL, signal, False)
    assert (await taken(world), await world.verdict("s")) == ([1], "Delivered")
    await rival.manager.abandon()


async def test_a_signal_is_rejected_if_its_run_is_deleted_before_any_watch_has_shown_it(world):
    await world.crash()
    await world.apply([{"name": "wait", "signal": {}}])
    await world.submit()
    await world.send("early", "wait")
    world._build()
    await world.manager.signals.load()
    await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "run")
    await world.reconnect()
    await asyncio.sleep(3600)
    assert await world.verdict("early") == "RunNotFound"
