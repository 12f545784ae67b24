"""Reads a known run again, or cancels it. A later run of the same name is never taken for it."""

from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.store import Store


async def read_again(store: Store, ref: Ref) -> Object | None:
    run = await store.get(RUN, ref.namespace, ref.name)
    return run if run is not None and Ref.of(run) == ref else None


async def read_unfinished(store: Store, ref: Ref) -> Object | None:
    run = await read_again(store, ref)
    if run is None or "deletionTimestamp" in run["metadata"]:
        return None
    return None if is_finished(run) else run


async def cancel_run(store: Store, ref: Ref, note: str) -> None:
    """Raises ConflictError or NotFoundError if the run changes meanwhile."""
    run = await read_unfinished(store, ref)
    if run and not run["spec"].get("cancel"):
        await store.replace(RUN, run | {"spec": run["spec"] | {"cancel": True, "note": note}})
