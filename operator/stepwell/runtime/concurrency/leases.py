"""Keeps the holders of one concurrency key in a Lease. Each change is a compare-and-swap, so two operators agree."""

import json
from collections.abc import Collection
from typing import NamedTuple

from stepwell.api.names import GROUP, LEASE, Ref, annotations_of, is_object_name
from stepwell.api.values import Object, to_json
from stepwell.runtime.store import Store

SLOT_LABEL = f"{GROUP}/slot"
_KEY, _HOLDERS = f"{GROUP}/key", f"{GROUP}/holders"


class LeaseKey(NamedTuple):
    namespace: str
    lease: str
    key: str


class Holder(NamedTuple):
    run: str
    uid: str
    workflow: str
    step: str = ""
    """Empty if the run itself holds the permit."""

    def __str__(self) -> str:
        return f"step {self.step!r} of run {self.run!r}" if self.step else f"run {self.run!r}"


def lease_key_of(lease: Object) -> LeaseKey:
    ref = Ref.of(lease)
    return LeaseKey(ref.namespace, ref.name, annotations_of(lease).get(_KEY, ""))


def holders_in(lease: Object | None) -> list[Holder]:
    """The earliest first. A Lease that somebody has garbled names none, and so is replaced."""
    try:
        holders = [Holder(*map(str, entry)) for entry in json.loads(annotations_of(lease)[_HOLDERS])] if lease else []
    except (KeyError, TypeError, ValueError):
        return []
    return [holder for holder in holders if is_object_name(holder.run)]


async def write_holders(
    store: Store, lease_key: LeaseKey, lease: Object | None, holders: Collection[Holder]
) -> Object | None:
    """Returns the Lease as it now is. Raises ConflictError or NotFoundError if `lease` is out of date."""
    if lease and holders_in(lease):
        if holders_in(lease) == list(holders):
            return lease
        metadata = lease["metadata"] | {"annotations": annotations_of(lease) | {_HOLDERS: to_json(list(holders))}}
        lease = await store.replace(LEASE, lease | {"metadata": metadata, "spec": {}})
        if holders:
            return lease
    # A deletion names no version. So a Lease is emptied first, and an empty one is never filled again.
    if lease:
        await store.delete(LEASE, lease_key.namespace, lease_key.lease, Ref.of(lease).uid)
    if not holders:
        return None
    metadata = {
        "namespace": lease_key.namespace,
        "name": lease_key.lease,
        "labels": {SLOT_LABEL: "step" if next(iter(holders)).step else "run"},
        "annotations": {_KEY: lease_key.key, _HOLDERS: to_json(list(holders))},
    }
    return await store.create(LEASE, {"metadata": metadata, "spec": {}})
