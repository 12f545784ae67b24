"""A Workflow's `status.warnings`, and the Job that a warning says is never cached."""

import asyncio

import pytest

from stepwell.api.names import WORKFLOW
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime


async def warned(world):
    await asyncio.sleep(1)
    status = await world.status("main", WORKFLOW)
    assert status["conditions"][0]["status"] == "True"
    return [(each["code"], each["path"]) for each in status.get("warnings", [])]


async def test_the_status_has_the_warnings_of_the_current_spec(world):
    await world.apply([work("a"), work("b", after=["a"]) | {"when": "steps.a.phase == 'Done'"}])
    assert await warned(world) == [("FixedCondition", "spec.steps[1].when")]
    await world.apply([work("a")])
    assert await warned(world) == []


async def test_a_child_is_warned_of_for_as_long_as_it_is_missing(world):
    await world.apply(
        [{"name": "a", "workflow": {"name": "child", "version": "2"}}, {"name": "b", "workflow": {"name": "main"}}]
    )
    missing = [("UnknownWorkflow", "spec.steps[0].workflow.name")]
    assert await warned(world) == missing
    await world.apply([work("a")], name="child", version="1")
    assert await warned(world) == [("UnknownWorkflow", "spec.steps[0].workflow.version")]
    for version in "23":
        await world.apply([work("a")], name="child", version=version)
        assert await warned(world) == []
    await world.store.delete(WORKFLOW, NAMESPACE, "child")
    assert await warned(world) == missing


@pytest.mark.parametrize(("read_only", "reason"), [(False, None), (True, "Cached")])
async def test_a_job_is_cached_only_if_it_cannot_write_to_the_workspace(world, read_only, reason):
    mounts = [{"name": "stepwell-workspace", "mountPath": "/w", "readOnly": True}] * read_only
    steps = [{"name": "a", "cache": {"key": "k"}, "job": {"image": "a", "volumeMounts": mounts}}]
    await world.apply(steps, workspace={"mountPath": "/w", "volumeClaimSpec": {}})
    for name in ("first", "second"):
        await world.submit(name)
        step = (await world.finished(name))["steps"]["a"]
    assert (step["phase"], step.get("reason"), len(await world.blobs("cache"))) == ("Succeeded", reason, int(read_only))
