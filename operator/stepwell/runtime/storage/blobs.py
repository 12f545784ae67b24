"""Keeps data that is too big for a status in WorkflowBlobs."""

import contextlib
from collections.abc import Iterable

from stepwell.api import limits
from stepwell.api.names import BLOB, BLOB_LABEL, RUN, RUN_LABEL, Ref, generated_name
from stepwell.api.values import Object
from stepwell.runtime.storage.packing import UnreadableError, pack, unpack
from stepwell.runtime.store import AlreadyExistsError, Store

_CHUNK = 768 * limits.KIB


async def ensure_blob(store: Store, metadata: Object, data: str) -> None:
    """A blob is named by its hash, so one that exists already is the same."""
    with contextlib.suppress(AlreadyExistsError):
        await store.create(BLOB, {"metadata": metadata, "spec": {"data": data}})


async def read_blob(store: Store, namespace: str, name: str) -> str:
    blob = await store.get(BLOB, namespace, name)
    if blob is None:
        raise UnreadableError(f"the WorkflowBlob {name} is missing; restore it from a backup, or delete the run")
    return str(blob["spec"]["data"])


async def put_state(store: Store, run: Ref, data: bytes) -> tuple[str, ...]:
    """Store `data` for as long as the run exists, and return the blobs' names."""
    text = pack(data)
    names = []
    for offset in range(0, len(text), _CHUNK):
        chunk = text[offset : offset + _CHUNK]
        names.append(_name(run, chunk))
        metadata = {
            "namespace": run.namespace,
            "name": names[-1],
            "labels": {BLOB_LABEL: "state", RUN_LABEL: run.name},
            "ownerReferences": [run.as_owner(RUN)],
        }
        await ensure_blob(store, metadata, chunk)
    return tuple(names)


async def get_state(store: Store, run: Ref, names: Iterable[str]) -> bytes:
    chunks = []
    for name in names:
        chunks.append(await read_blob(store, run.namespace, name))
        if _name(run, chunks[-1]) != name:
            raise UnreadableError(f"the WorkflowBlob {name} is not what this run stored; delete the run")
    return unpack("".join(chunks))


def _name(run: Ref, chunk: str) -> str:
    return generated_name(run.name, run.uid, chunk)
