"""Jobs that an earlier operator left behind."""

import asyncio

import pytest

from stepwell.api.names import RUN, RUN_LABEL, Ref
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.jobs.orphans import OrphanCollector
from stepwell.kube.jobs.tracker import GracePeriods
from stepwell.kube.kinds import JOB
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.tasks import Tasks
from tests.support.engine import Run, job
from tests.support.runtime import NAMESPACE, World, clock

pytestmark = pytest.mark.looptime


async def no_pods(*_, **__):
    return []


async def test_a_list_of_jobs_reads_their_run_once_and_stops_only_the_unwanted():
    world, tasks = World(), Tasks()
    world.start()
    step = {"name": "each", "forEach": list(range(50)), "job": {"image": "x", "script": "true"}}
    await world.apply([step | {"with": {"seconds": "{{ item == 0 ? 1 : 3600 }}"}}])
    run = Ref.of(await world.submit())
    await asyncio.sleep(10)
    await world.crash()

    world.store.select = no_pods
    world.store.calls.clear()
    orphans, names = (
        OrphanCollector(world.store, tasks, lambda _: False),
        [job_name(run, f"each[{n}]", 1) for n in range(50)],
    )
    metadata = {"namespace": NAMESPACE, "labels": {RUN_LABEL: run.name}, "ownerReferences": [run.as_owner(RUN)]}
    for name in names:
        orphans.check(await world.store.create(JOB, {"metadata": metadata | {"name": name}}))
    await asyncio.sleep(10)
    assert [each["metadata"]["name"] async for each in world.store.scan(JOB)] == names[1:]
    assert world.store.calls["get", RUN] == 1


async def test_a_job_that_is_created_after_its_attempt_was_stopped_is_deleted():
    world = World()
    world.start()
    await world.apply([{"name": "a", "job": {"image": "x"}, "with": {"seconds": 60}, "timeout": "1s"}])
    run = Ref.of(await world.submit())
    await world.finished()
    await world.crash()

    world.store.select = no_pods
    metadata = {"namespace": NAMESPACE, "labels": {RUN_LABEL: run.name}, "ownerReferences": [run.as_owner(RUN)]}
    late = await world.store.create(JOB, {"metadata": metadata | {"name": job_name(run, "a", 1)}})
    JobExecutor(world.store, clock, GracePeriods(1, 1), Tasks()).observe_job(
        late, deleted=False, listed=False, added=True
    )
    await asyncio.sleep(0.1)
    assert [each async for each in world.store.scan(JOB)] == []


async def test_anothers_job_of_the_same_name_is_not_deleted():
    world, attempt = World(), Run(job("a")).running["a"]
    world.store.select = no_pods
    await world.store.create(JOB, {"metadata": {"namespace": NAMESPACE, "name": job_name(attempt.run, *attempt.key)}})
    await JobExecutor(world.store, clock, GracePeriods(1, 1), Tasks()).release(attempt)
    assert len([each async for each in world.store.scan(JOB)]) == 1
