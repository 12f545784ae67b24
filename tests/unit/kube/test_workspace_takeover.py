"""When a replay may take over a workspace's claim."""

import pytest

from stepwell.api.names import RUN, Ref
from stepwell.kube.jobs.workspace import CLAIM, claim_name, take_claim
from stepwell.runtime.memory_store import MemoryStore

SOURCE, REPLAY = Ref("shop", "source", "uid-1"), Ref("shop", "again", "uid-2")


class Store(MemoryStore):
    async def patch(self, kind, resource, change):
        return await self.replace(kind, resource | {"metadata": resource["metadata"] | change["metadata"]})


async def test_a_claim_that_is_gone_is_not_made_again():
    assert "is gone" in await take_claim(Store(lambda: 0), SOURCE, SOURCE, REPLAY)


@pytest.mark.parametrize(
    ("status", "is_taken"),
    [({}, False), ({"phase": "Failed", "startedAt": "2030-01-01T00:00:00Z"}, False), ({"phase": "Cancelled"}, True)],
    ids=["about to start", "has run", "never started"],
)
async def test_it_is_taken_from_another_replay_only_if_that_never_started(status, is_taken):
    store = Store(lambda: 0)
    rival = Ref.of(await store.create(RUN, {"metadata": {"namespace": "shop", "name": "rival"}, "status": status}))
    metadata = {"namespace": "shop", "name": claim_name(SOURCE), "ownerReferences": [rival.as_owner(RUN)]}
    await store.create(CLAIM, {"metadata": metadata, "spec": {}})
    for _ in range(2):  # An operator that crashed asks again.
        assert (await take_claim(store, SOURCE, SOURCE, REPLAY) is None) == is_taken
    owners = store.peek(CLAIM, "shop", claim_name(SOURCE))["metadata"]["ownerReferences"]
    assert owners == [(REPLAY if is_taken else rival).as_owner(RUN)]
