"""Reads a known run again, or cancels it. A later run of the same name is never taken for it."""

from stepwell.api.names import RUN, Ref
from stepwell.api.values import Object
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.store import Store


def _is_live(run: Object) -> bool:
    return "deletionTimestamp" not in run["metadata"] and not is_finished(run)


async def read_unfinished(store: Store, ref: Ref) -> Object | None:
    run = await store.get_same(RUN, ref)
    return run if run and _is_live(run) else None


async def cancel_run(store: Store, run: Object, note: str) -> Object:
    """Raises ConflictError or NotFoundError if the run has changed since it was read."""
    if not _is_live(run) or run["spec"].get("cancel"):
        return run
    return await store.replace(RUN, run | {"spec": run["spec"] | {"cancel": True, "note": note}})
