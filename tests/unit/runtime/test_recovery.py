"""Crashes and clean shutdowns."""

import asyncio

import pytest

from stepwell.api.names import BLOB, RUN
from tests.support.runtime import NAMESPACE, chain, work

pytestmark = pytest.mark.looptime


@pytest.mark.parametrize("milliseconds", range(0, 130, 3))
async def test_a_crash_at_any_moment_repeats_at_most_the_unrecorded_step(world, milliseconds):
    await world.apply(chain(4, seconds=0.02))
    await world.submit()
    await asyncio.sleep(milliseconds / 1000)
    await world.crash()
    recorded = [name for name, step in (await world.state()).steps.items() if step.has_ended]
    world.start()
    status = await world.finished()
    assert status["phase"] == "Succeeded"
    assert {step["attempts"] for step in status["steps"].values()} == {1}
    assert all(world.steps_called.count(name) == 1 for name in recorded)
    assert len(world.calls) <= 5
    assert len({call.idempotency_key for call in world.calls}) == 4


async def test_timers_keep_their_time_across_a_crash(world):
    retry = {"maxAttempts": 2, "backoff": {"initial": "1h", "jitter": 0}}
    await world.apply([{"name": "nap", "sleep": "1h"}, work("flaky", fail=1, retry=retry)])
    await world.submit()
    await asyncio.sleep(1800)
    await world.restart()
    assert (await world.finished())["duration"] == "1h"
    assert [call.attempt for call in world.calls] == [1, 2]


async def test_an_action_is_entered_again_three_times_at_most(world):
    await world.apply([work("poison", seconds=60, retry={"maxAttempts": 5})])
    await world.submit()
    for _ in range(4):
        await asyncio.sleep(1)
        await world.restart()
    assert (await world.finished())["steps"]["poison"]["reason"] == "RecoveryBudgetExceeded"
    assert [call.attempt for call in world.calls] == [1] * 4


async def test_clean_shutdowns_spend_no_recovery_budget(world):
    await world.apply([work("slow", seconds=60)])
    await world.submit()
    for _ in range(6):
        await asyncio.sleep(2)
        await world.stop(1)
        await world.restart()
    assert (await world.finished())["phase"] == "Succeeded"
    assert len(world.calls) == 7


async def test_a_shutdown_lets_an_action_end_and_leaves_the_next_to_its_successor(world):
    await world.apply(chain(2, seconds=2))
    await world.submit()
    await asyncio.sleep(1)
    await world.stop(10)
    assert world.steps_called == ["s0"]
    assert (await world.status())["steps"]["s0"]["phase"] == "Succeeded"
    await world.restart()
    await world.finished()
    assert world.steps_called == ["s0", "s1"]
    assert not any(fact.after_crash for fact in world.facts if fact.type == "AttemptReentered")


async def test_a_job_runs_on_through_any_number_of_crashes(world):
    await world.apply([{"name": "crunch", "job": {"image": "i"}, "with": {"seconds": 60}}])
    await world.submit()
    for _ in range(6):
        await asyncio.sleep(1)
        await world.restart()
    assert world.jobs.released == []
    assert (await world.finished())["duration"] == "1m"
    assert world.jobs.released == list(world.jobs.ends) == [("run", "crunch", 1)]


async def test_a_job_whose_time_ran_out_while_the_operator_was_down_is_stopped(world):
    await world.apply([{"name": "crunch", "job": {"image": "i"}, "with": {"seconds": 600}, "timeout": "1m"}])
    await world.submit()
    await asyncio.sleep(1)
    await world.crash()
    await asyncio.sleep(120)
    world.start()
    assert (await world.finished())["steps"]["crunch"]["reason"] == "Timeout"
    assert world.jobs.released == [("run", "crunch", 1)]


@pytest.mark.parametrize(("text", "cause"), [("v9:abc", "upgrade it"), ("v1:AAAA", "damaged"), ("v1:", "cut short")])
async def test_state_that_cannot_be_read_is_left_alone_and_harms_no_other_run(world, text, cause):
    await world.crash()
    await world.apply([work("step")])
    await world.store.write_status(RUN, await world.submit("odd"), {"phase": "Running", "state": text})
    await world.submit()
    world.start()
    assert (await world.finished())["phase"] == "Succeeded"
    assert (await world.status("odd"))["state"] == text
    assert cause in str(world.troubles[0])


async def test_a_run_whose_definition_is_missing_goes_on_once_it_is_back(world):
    await world.apply([{"name": "nap", "sleep": "1m"}])
    await world.submit()
    await asyncio.sleep(1)
    await world.apply([work("other")])
    await world.crash()
    blob = await world.get(BLOB, f"definition-{(await world.status())['fingerprint']}")
    await world.store.delete(BLOB, NAMESPACE, blob["metadata"]["name"])
    world.start()
    await asyncio.sleep(600)
    assert "is missing" in str(world.troubles[0])
    await world.store.create(BLOB, blob)
    assert list((await world.finished())["steps"]) == ["nap"]


async def test_late_events_do_not_bring_back_a_run_that_is_known_to_be_deleted(world):
    versions = []
    world.store.watchers.append(lambda kind, resource, *_: kind == RUN and versions.append(resource))
    await world.apply([work("slow", seconds=60)])
    await world.submit()
    await asyncio.sleep(1)
    await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(1)
    for stale in list(versions):
        world.manager.observe(RUN, stale, False)
        assert not world.manager.unfinished
    # An etcd that is restored from a backup does bring it back, and then the watch lists it.
    world.manager.observe(RUN, versions[-1], False, listed=True)
    assert len(world.manager.unfinished) == 1
