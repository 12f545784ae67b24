"""A Job that is quicker than the API server's replies."""

from types import SimpleNamespace

import pytest

from stepwell.engine.state.reports import Progress, Success
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.jobs.tracker import GracePeriods
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.store import AlreadyExistsError
from stepwell.runtime.tasks import Tasks
from tests.support.engine import Run, job
from tests.unit.kube.test_observed import exited, pod

pytestmark = pytest.mark.looptime


@pytest.mark.parametrize("is_adopted", [False, True])
async def test_a_job_that_has_ended_by_the_first_look_is_still_named(is_adopted):
    run = Run(job("a"))
    attempt, shown = run.running["a"], []
    name = job_name(attempt.run, *attempt.key)
    owners = [{"uid": attempt.run.uid}]
    made = {"metadata": {"uid": "job", "resourceVersion": "1", "ownerReferences": owners}, "spec": {}}
    ended = pod(2, exited(1), namespace=attempt.run.namespace, labels={"batch.kubernetes.io/job-name": name})

    async def create(*_):
        if is_adopted:
            raise AlreadyExistsError("it exists")
        executor.observe_pod(ended, deleted=False)
        return made

    async def get(*_):
        return made

    async def select(*_, **__):
        return [ended]

    store = SimpleNamespace(create=create, get=get, select=select, client=None)
    executor = JobExecutor(store, lambda: run.now, GracePeriods(1000, 1000), Tasks())
    assert isinstance(await executor.run(attempt, shown.append), Success)
    assert shown == [Progress(name)]
