"""Lets the replays of one chain take turns at something irreversible.

A Lease names the run that had the last turn. A replay reads it, looks at what has been done, and then writes its own
name by compare-and-swap. So of two replays that look at once, one has to look again.
"""

from dataclasses import dataclass

from stepwell.api.names import LEASE, RUN, Ref, generated_name
from stepwell.api.values import Object
from stepwell.runtime.store import Store


@dataclass(frozen=True)
class Turn:
    store: Store
    run: Ref
    name: str
    lease: Object | None

    @classmethod
    async def read(cls, store: Store, run: Ref, first_uid: str, step: str = "") -> "Turn":
        """The turn to start, or with a `step`, to let that step start children. `first_uid` names the chain."""
        name = generated_name("stepwell-replay", first_uid, step)
        return cls(store, run, name, await store.get(LEASE, run.namespace, name))

    @property
    def holder(self) -> Ref | None:
        """It is the Lease's owner, so that the Lease is deleted with it."""
        owners = self.lease["metadata"].get("ownerReferences") if self.lease else None
        return Ref(self.run.namespace, owners[0]["name"], owners[0]["uid"]) if owners else None

    async def take(self) -> None:
        """Raises ConflictError or NotFoundError if the Lease has changed since it was read."""
        own = {"namespace": self.run.namespace, "name": self.name, "ownerReferences": [self.run.as_owner(RUN)]}
        if self.lease is None:
            await self.store.create(LEASE, {"metadata": own, "spec": {}})
        elif self.holder != self.run:
            await self.store.replace(LEASE, {"metadata": self.lease["metadata"] | own, "spec": {}})
