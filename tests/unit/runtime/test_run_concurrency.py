"""A Workflow's `concurrency`."""

import asyncio

import pytest

from stepwell.api.names import LEASE, RUN, WORKFLOW
from stepwell.runtime.store import StoreError
from tests.support.runtime import NAMESPACE, World, work

pytestmark = pytest.mark.looptime
MINUTE = [work("a", seconds=60)]
BY_ORDER = {"input": {"order": {"type": "string"}}}


def watch_peak(world):
    """A list that grows by how many runs are under way at each change of one."""
    going, counts = set(), []

    def watcher(kind, run, deleted):
        if kind == RUN:
            is_going = not deleted and run.get("status", {}).get("phase") in ("Running", "Waiting", "Compensating")
            (going.add if is_going else going.discard)(run["metadata"]["name"])
            counts.append(len(going))

    world.store.watchers.append(watcher)
    return counts


async def submit_all(world, names, **spec):
    for name in names:
        await world.submit(name, **spec)
    await asyncio.sleep(1)


def order_of(world):
    return "".join(dict.fromkeys(call.run for call in world.calls))


async def test_a_burst_runs_by_age_and_says_whom_it_waits_for(world):
    await world.apply(MINUTE, concurrency={"key": "k"})
    await submit_all(world, "dcba")
    status = await world.status("a")
    assert (status["phase"], status["reason"]) == ("Pending", "Queued")
    assert status["message"] == "waiting for the concurrency key 'k', held by run 'd'"
    await world.finished("d")
    await asyncio.sleep(1)
    assert "held by run 'c'" in (await world.status("a"))["message"]
    await world.finished("a")
    assert order_of(world) == "dcba"
    await asyncio.sleep(1)
    assert await world.leases() == []


async def test_priority_comes_before_age(world):
    await world.apply(MINUTE, concurrency={})
    await submit_all(world, "a")
    for name, priority in (("b", -1), ("c", 0), ("d", 5), ("e", 5)):
        await world.submit(name, priority=priority)
    await world.finished("b")
    assert order_of(world) == "adecb"


async def test_runs_created_while_the_operator_was_down_keep_their_order_through_restarts(world):
    await world.apply(MINUTE, concurrency={})
    await world.crash()
    world.store.seconds_to_list = 0.2
    await submit_all(world, "edcba")
    await world.boot()
    await asyncio.sleep(70)
    await world.crash()
    await world.boot()
    await world.finished("a")
    assert order_of(world) == "edcba"


async def test_a_slow_key_does_not_lose_its_turn(world):
    get = world.store.get

    async def slow_at_first(kind, namespace, name):
        if kind == WORKFLOW and delays:
            await asyncio.sleep(delays.pop())
        return await get(kind, namespace, name)

    await world.apply(MINUTE, concurrency={})
    await asyncio.sleep(1)
    delays, world.store.get = [0.5], slow_at_first
    await submit_all(world, "ab")
    assert await world.phases("a", "b") == ["Running", "Pending"]


@pytest.mark.parametrize("milliseconds", range(0, 200, 3))
@pytest.mark.parametrize("policy", ["Queue", "Skip", "Replace"])
async def test_a_crash_at_any_moment_keeps_the_limit_and_leaks_no_slot(world, policy, milliseconds):
    counts = watch_peak(world)
    await world.apply([work("a", seconds=0.03 if policy == "Queue" else 5)], concurrency={"limit": 2, "policy": policy})
    for name in "ed":
        await world.submit(name)
    crash = asyncio.create_task(asyncio.sleep(milliseconds / 1000))
    later = asyncio.create_task(submit_later(world, "cba"))
    await crash
    await world.crash()
    await world.boot()
    await later
    phases = [(await world.finished(name, within=60))["phase"] for name in "edcba"]
    expected = {"Queue": ["Succeeded"] * 5, "Skip": ["Succeeded"] * 2 + ["Skipped"] * 3}
    assert phases == expected.get(policy, ["Cancelled"] * 3 + ["Succeeded"] * 2)
    assert max(counts) <= 2
    await world.manager.sweep()
    await asyncio.sleep(1)
    assert (await world.leases(), world.troubles) == ([], [])


async def submit_later(world, names):
    await asyncio.sleep(0.04)
    await submit_all(world, names)


async def test_two_operators_at_once_keep_the_limit(world):
    counts, other = watch_peak(world), World()
    other.store = world.store
    other.start()
    await world.apply([{"name": "nap", "sleep": "1s"}], concurrency={"limit": 2})
    for number in range(12):
        await world.submit(f"r{number}", priority=number)
        await asyncio.sleep(0.007)
    for number in range(12):
        await world.finished(f"r{number}", within=60)
    await other.crash()
    assert max(counts) == 2


async def test_a_lease_write_whose_reply_is_lost_grants_the_slot_once(world):
    world.store.failing_kind, world.store.after = LEASE, [StoreError("timed out")] * 3
    counts = watch_peak(world)
    await world.apply(MINUTE, concurrency={})
    await submit_all(world, "abc")
    await world.finished("c", within=200)
    assert (order_of(world), max(counts)) == ("abc", 1)


async def test_a_refused_lease_holds_the_run_and_says_why(world):
    world.store.refuses_leases = True
    await world.apply(MINUTE, concurrency={"policy": "Skip"})
    await submit_all(world, "a")
    status = await world.status("a")
    assert (status["phase"], status["reason"]) == ("Pending", "SlotUnavailable")
    assert "exceeded quota" in status["message"]
    world.store.refuses_leases = False
    assert (await world.finished("a", within=100))["phase"] == "Succeeded"


async def test_a_lease_that_is_deleted_is_made_again(world):
    await world.apply(MINUTE, concurrency={"limit": 2})
    await submit_all(world, "a")
    await world.store.delete(LEASE, NAMESPACE, (await world.leases())[0]["metadata"]["name"])
    await submit_all(world, "bc")
    assert await world.phases("a", "b", "c") == ["Running", "Running", "Pending"]


async def test_skip_ends_the_newcomer_and_names_the_holder(world):
    await world.apply(MINUTE, concurrency={"key": "{{ input.order }}", "policy": "Skip"}, **BY_ORDER)
    await submit_all(world, "ab", input={"order": "1"})
    await submit_all(world, "c", input={"order": "2"})
    assert await world.phases("a", "b", "c") == ["Running", "Skipped", "Running"]
    status = await world.status("b")
    assert (status["reason"], status["message"]) == ("AlreadyRunning", "the concurrency key '1' is held by run 'a'")
    await world.finished("a")
    await submit_all(world, "d", input={"order": "1"})
    assert await world.phases("d") == ["Running"]


async def test_replace_starts_once_the_holder_has_cleaned_up(world):
    await world.apply(MINUTE, concurrency={"policy": "Replace"}, **{"finally": [work("tidy", seconds=10)]})
    await submit_all(world, "a")
    await submit_all(world, "b")
    assert await world.phases("b") == ["Pending"]
    await submit_all(world, "c")
    assert "replaced by run 'b'" in (await world.finished("a"))["message"]
    assert (await world.finished("c"))["phase"] == "Succeeded"
    assert (await world.phases("a", "b"), order_of(world)) == (["Cancelled", "Cancelled"], "ac")


async def test_replace_cancels_only_the_oldest(world):
    await world.apply(MINUTE, concurrency={"policy": "Replace", "limit": 2})
    for name in "abc":
        await submit_all(world, name)
    assert await world.phases("a", "b", "c") == ["Cancelled", "Running", "Running"]


@pytest.mark.parametrize(
    ("scope", "phases"),
    [
        ("Version", ["Running", "Running"]),
        ("Workflow", ["Pending", "Running"]),
        ("Namespace", ["Pending", "Pending"]),
    ],
)
async def test_the_scope_says_who_shares_a_key(world, scope, phases):
    await world.apply(MINUTE, concurrency={"scope": scope}, version="1")
    await submit_all(world, "a")
    await world.apply(MINUTE, concurrency={"scope": scope}, version="2")
    await world.apply(MINUTE, name="other", concurrency={"scope": scope}, version="1")
    await submit_all(world, "b")
    await submit_all(world, "c", workflow="other")
    assert await world.phases("b", "c") == phases


@pytest.mark.parametrize("is_down", [False, True])
async def test_deleting_the_holder_frees_the_slot(world, is_down):
    await world.apply(MINUTE, concurrency={})
    await submit_all(world, "ab")
    if is_down:
        await world.crash()
    await world.store.delete(RUN, NAMESPACE, "a")
    await world.submit("a")
    if is_down:
        await world.boot()
    await asyncio.sleep(1)
    assert await world.phases("a", "b") == ["Pending", "Running"]


async def test_a_queued_run_can_be_cancelled_or_deleted(world):
    await world.apply(MINUTE, concurrency={})
    await submit_all(world, "abcd")
    await world.edit("b", cancel=True)
    await world.store.delete(RUN, NAMESPACE, "c")
    assert (await world.finished("b", within=1))["phase"] == "Cancelled"
    await world.finished("d")
    assert order_of(world) == "ad"


async def test_waiting_costs_nothing_and_does_not_use_up_the_timeout(world):
    await world.apply([{"name": "nap", "sleep": "1h"}], concurrency={}, timeout="61m")
    await submit_all(world, "ab")
    calls = world.store.calls.copy()
    await asyncio.sleep(3000)
    assert world.store.calls == calls
    status = await world.finished("b")
    assert (status["phase"], status["duration"]) == ("Succeeded", "1h")


async def test_a_queued_run_follows_an_edit_and_the_holder_does_not(world):
    await world.apply(MINUTE, concurrency={})
    await submit_all(world, "abc")
    await world.apply([work("new", seconds=60)], concurrency={"limit": 2})
    await asyncio.sleep(1)
    assert await world.phases("a", "b", "c") == ["Running", "Running", "Pending"]
    await world.apply([work("newer", seconds=60)])
    await world.finished("c")
    assert world.steps_called == ["a", "new", "newer"]


@pytest.mark.parametrize(
    ("key", "cause"),
    [("{{ input.order.id }}", "id"), ("{{ input.order.text }}", "limit of")],
)
async def test_a_key_that_cannot_be_rendered_fails_the_run(world, key, cause):
    await world.apply(MINUTE, concurrency={"key": key}, input={"order": {"type": "object"}})
    await world.submit(input={"order": {"text": "x" * 300}})
    status = await world.finished()
    assert (status["phase"], status["reason"], world.calls) == ("Failed", "ExpressionError", [])
    assert "concurrency.key" in status["message"]
    assert cause in status["message"]


async def test_a_long_line_costs_a_bounded_number_of_writes_for_each_run(world):
    await world.apply([work("a", seconds=1)], concurrency={})
    await submit_all(world, [f"r{number}" for number in range(200)])
    assert (await world.status("r199"))["message"].endswith("in line behind run 'r198'")
    await world.finished("r199")
    assert world.store.calls["write", RUN] <= 200 * 15


@pytest.mark.parametrize(("seconds", "reason"), [(200, None), (400, "WorkflowNotFound")])
async def test_a_run_that_has_queued_for_long_still_waits_five_minutes_for_its_workflow(world, seconds, reason):
    nap = [{"name": "nap", "sleep": "1h"}]
    await world.apply(nap, concurrency={})
    await submit_all(world, "ab")
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    await world.finished("a")
    await asyncio.sleep(seconds)
    await world.apply(nap, concurrency={})
    assert (await world.finished("b")).get("reason") == reason
    await asyncio.sleep(1)
    assert await world.leases() == []
