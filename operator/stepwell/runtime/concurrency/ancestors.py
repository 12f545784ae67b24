"""Finds the runs and steps that cannot end before a child run does."""

from stepwell.api import limits
from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.concurrency.leases import Holder
from stepwell.runtime.storage.child_runs import parent_of
from stepwell.runtime.store import Store


async def waiting_ancestors(store: Store, run: Object) -> frozenset[Holder]:
    """Each as the holder that it would be. The line ends at a child that nobody waits for."""
    found: set[Holder] = set()
    namespace, link = run["metadata"]["namespace"], parent_of(run)
    for _ in range(limits.CHILD_DEPTH):
        parent = await store.get_same(RUN, Ref(namespace, link["run"], link["uid"])) if link.get("waits") else None
        if parent is None:
            break
        found |= {Holder(link["run"], link["uid"], parent["spec"]["workflow"], step) for step in ("", link["step"])}
        link = parent_of(parent)
    return frozenset(found)
