"""Works out which definitions runs still use. The first shard deletes the rest, for all shards."""

import contextlib
from collections.abc import Collection

from stepwell.api.names import RUN, status_of
from stepwell.api.values import Object
from stepwell.engine.definition.workflow import Compiled
from stepwell.runtime.runs.reconciler import RunReconciler
from stepwell.runtime.runs.retention import Retention
from stepwell.runtime.services import Services
from stepwell.runtime.storage.definitions import SWEEP_GRACE
from stepwell.runtime.storage.packing import UnreadableError


def _definition_of(run: Object) -> tuple[str, str]:
    return run["metadata"]["namespace"], status_of(run).get("fingerprint", "")


class DefinitionSweep:
    def __init__(self, services: Services, unfinished: Collection[RunReconciler], retention: Retention) -> None:
        """`unfinished` is a live view."""
        self._services, self._unfinished, self._retention = services, unfinished, retention
        self._others_listed_at = 0

    async def run(self) -> None:
        """Only once all of this shard's runs are known."""
        await (self._delete_unused() if self._services.shard.is_first else self._pin_replays())

    async def _delete_unused(self) -> None:
        services, used = self._services, set()
        if not services.shard.is_alone:
            # Other shards' runs have to be read in full, so this is done seldom.
            if (now := services.clock()) < self._others_listed_at + SWEEP_GRACE:
                return
            used = {_definition_of(run) async for run in services.store.scan(RUN, label=services.shard.others_selector)}
            self._others_listed_at = now
        used.update((run.ref.namespace, run.fingerprint or "") for run in self._retention.runs.values())
        used.update(_definition_of(run.resource) for run in self._unfinished)
        await services.definitions.sweep(used)

    async def _pin_replays(self) -> None:
        """A replay can take up a long unused definition just as the first shard sweeps it away."""
        definitions = self._services.definitions
        for run in list(self._unfinished):
            if "replay" in run.resource["spec"] and run.ledger.state.start:
                with contextlib.suppress(UnreadableError):
                    await definitions.pin(run.ref, Compiled(await definitions.plan(*_definition_of(run.resource)), []))
