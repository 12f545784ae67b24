"""Replacing a Workflow while others write to it."""

from types import SimpleNamespace

import pytest

from stepwell.api.names import WORKFLOW
from stepwell.client import Client, NotFoundError
from stepwell.runtime.memory_store import MemoryStore
from tests.support.runtime import clock


async def replace_after(interfere):
    store = MemoryStore(clock)
    stale = await store.create(WORKFLOW, {"metadata": {"namespace": "shop", "name": "a"}, "spec": {"version": "1"}})

    async def get(*_):
        await interfere(store, stale)
        return stale

    client = Client(SimpleNamespace(store=store, get=get), None, None, "shop")
    outcome = await client.apply({"metadata": {"name": "a"}, "spec": {"version": "2"}}, replace=True)
    return outcome, store.peek(WORKFLOW, "shop", "a")["spec"]


async def test_a_write_of_the_status_does_not_stop_it():
    replaced = await replace_after(lambda store, workflow: store.write_status(WORKFLOW, workflow, {}))
    assert replaced == ("configured", {"version": "2"})


async def test_a_deletion_is_reported():
    with pytest.raises(NotFoundError, match="was deleted"):
        await replace_after(lambda store, _: store.delete(WORKFLOW, "shop", "a"))
