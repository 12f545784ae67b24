import asyncio

import pytest

from stepwell.api.names import WORKFLOW, revision
from stepwell.runtime.storage.workflow_cache import WorkflowCache
from tests.support.runtime import NAMESPACE, FlakyStore, clock

pytestmark = pytest.mark.looptime


class SlowStore(FlakyStore):
    async def get(self, kind, namespace, name):
        found = await super().get(kind, namespace, name)
        await asyncio.sleep(1)
        return found


async def define(store):
    return await store.create(WORKFLOW, {"metadata": {"namespace": NAMESPACE, "name": "w"}, "spec": {"v": 1}})


async def test_callers_share_a_read_but_never_one_that_began_before_they_asked():
    reads = WorkflowCache(store := SlowStore(), clock)
    workflow = await define(store)
    early = asyncio.ensure_future(reads.get(NAMESPACE, "w"))
    await asyncio.sleep(0.5)
    await store.replace(WORKFLOW, workflow | {"spec": {"v": 2}})
    late = await asyncio.gather(*(reads.get(NAMESPACE, "w") for _ in range(20)))
    assert ((await early)["spec"]["v"], {each["spec"]["v"] for each in late}) == (1, {2})
    assert store.calls["get", WORKFLOW] == 2


async def test_a_recent_read_serves_a_run_that_was_checked_against_nothing_newer():
    reads = WorkflowCache(store := FlakyStore(), clock)
    first = await define(store)
    await reads.get(NAMESPACE, "w")
    second = await store.replace(WORKFLOW, first | {"spec": {"v": 2}})
    assert await reads.get(NAMESPACE, "w", revision(first)) == first
    assert await reads.get(NAMESPACE, "w", revision(second)) == second
    await store.delete(WORKFLOW, NAMESPACE, "w")
    await asyncio.sleep(2)
    assert await reads.get(NAMESPACE, "w", revision(second)) is None
