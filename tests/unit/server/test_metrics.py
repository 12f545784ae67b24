import asyncio
from types import SimpleNamespace

import pytest

from stepwell.api.names import WORKFLOW
from stepwell.runtime.store import StoreError
from stepwell.server.gauges import Gauges
from stepwell.server.metrics import Metrics
from tests.support.runtime import NAMESPACE, clock, work

pytestmark = pytest.mark.looptime
MAIN = {"namespace": NAMESPACE, "workflow": "main"}


@pytest.fixture
def value(world):
    metrics = Metrics(clock)
    world.stored = metrics.stored
    term = SimpleNamespace(
        manager=world.manager,
        watches=SimpleNamespace(are_connected=True, refused_namespaces=()),
        mirror=None,
        external=SimpleNamespace(queues={}),
    )
    metrics.registry.register(Gauges(metrics, lambda: term, 3_600_000, clock))
    return lambda name, **labels: metrics.registry.get_sample_value(f"stepwell_{name}", labels)


async def test_counters_exist_at_zero_and_go_an_hour_after_their_workflow(world, value):
    await world.apply([work("step", fail=1)])
    await asyncio.sleep(1)
    assert value("runs_finished_total", **MAIN, phase="Failed") == 0
    assert value("run_failures_total", **MAIN, reason="StepFailed") == 0
    assert value("step_failures_total", **MAIN, reason="HttpError") == 0
    await world.submit()
    await world.finished()
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    await asyncio.sleep(3000)
    assert value("run_failures_total", **MAIN, reason="StepFailed") == 1
    await asyncio.sleep(1000)
    assert value("run_failures_total", **MAIN, reason="StepFailed") is None
    assert value("run_duration_seconds_count", **MAIN) is None


async def test_a_silent_step_is_stalled_unless_it_is_a_sleep_or_has_a_timeout(world, value):
    endless = {"name": "job", "after": ["slow"], "job": {"image": "i"}, "with": {"seconds": 90_000}}
    await world.apply(
        [{"name": "nap", "sleep": "2h"}, work("slow", after=["nap"], seconds=9000, timeout="1d"), endless]
    )
    await world.submit()
    await asyncio.sleep(7000)
    assert (value("runs", **MAIN, phase="Waiting"), value("runs_stalled", **MAIN), value("queue_depth")) == (1, 0, 0)
    await asyncio.sleep(4000)
    assert value("runs_stalled", **MAIN) == 0
    await asyncio.sleep(9000)
    assert value("runs_stalled", **MAIN) == 1


async def test_a_run_whose_pod_never_stops_is_stalled(world, value):
    world.jobs.seconds_to_stop = 90_000
    await world.apply([{"name": "job", "job": {"image": "i"}, "with": {"seconds": 90_000}, "timeout": "1s"}])
    await world.submit()
    await asyncio.sleep(4000)
    assert value("runs_stalled", **MAIN) == 1


async def test_a_run_that_cannot_be_written_shows_in_the_queue(world, value):
    world.store.before = [StoreError("away")] * 100
    await world.apply([work("step")])
    await world.submit()
    await asyncio.sleep(100)
    assert (value("queue_depth"), value("queue_oldest_seconds"), value("runs_stalled", **MAIN)) == (1, 100, 1)
    assert value("runs_pending_oldest_seconds", **MAIN) == 100


async def test_a_queued_run_is_not_pending_for_too_long(world, value):
    await world.apply([{"name": "nap", "sleep": "2h"}], concurrency={})
    await world.submit("first")
    await world.submit("second")
    await asyncio.sleep(3600)
    assert (value("runs", **MAIN, phase="Pending"), value("runs_pending_oldest_seconds", **MAIN)) == (1, 0)


async def test_a_skipped_run_is_counted_as_finished_and_not_as_failed(world, value):
    await world.apply([{"name": "nap", "sleep": "2h", "forEach": [1]}], concurrency={"policy": "Skip"})
    await world.submit("first")
    await world.submit("second")
    await asyncio.sleep(5000)
    assert [value("runs_finished_total", **MAIN, phase=phase) for phase in ("Skipped", "Failed")] == [1, 0]
    assert value("runs_stalled", **MAIN) == 0


async def test_triggers_show_their_last_success_and_their_lateness(world, value):
    await world.apply([work("step")], triggers=[{"name": "tick", "schedule": "@hourly"}])
    await asyncio.sleep(3700)
    assert value("trigger_last_success_timestamp_seconds", **MAIN, trigger="tick") == clock() / 1000 - 90
    assert (value("trigger_lateness_seconds", **MAIN, trigger="tick"), value("workflow_invalid", **MAIN)) == (0, 0)
    await world.apply([work("step", after=["ghost"])], triggers=[{"name": "tick", "schedule": "@hourly"}])
    await asyncio.sleep(3600)
    assert (value("trigger_lateness_seconds", **MAIN, trigger="tick"), value("workflow_invalid", **MAIN)) == (100, 1)
