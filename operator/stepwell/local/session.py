"""Takes one run from start to finish in memory."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from stepwell.actions.guard import AddressGuard
from stepwell.actions.registry import Registry
from stepwell.api.names import RUN, Kind, Ref
from stepwell.api.run import FINAL_PHASES
from stepwell.api.values import Object
from stepwell.engine.facts import AnyFact
from stepwell.engine.state import RunState
from stepwell.local.jobs import LocalJobs
from stepwell.local.launchers import Launcher
from stepwell.runtime.action_runner import ActionRunner
from stepwell.runtime.definitions import Definitions
from stepwell.runtime.memory import MemoryStore
from stepwell.runtime.ports import Observer
from stepwell.runtime.sandbox import Sandbox
from stepwell.runtime.services import Services, system_clock
from stepwell.runtime.supervisor import Supervisor


@dataclass(frozen=True)
class _GiveUp:
    """Nothing in memory comes right by waiting, so an error that the operator would retry ends the command."""

    finished: asyncio.Future[Object]

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[AnyFact], state: RunState) -> None:
        return

    def troubled(self, run: Ref, error: Exception) -> None:
        if not self.finished.done():
            self.finished.set_exception(error)


async def run_locally(
    resources: Sequence[tuple[Kind, Object]],
    registry: Registry,
    guard: AddressGuard,
    launcher: Launcher,
    observer: Observer,
) -> Object:
    """Create `resources`, one of which is a WorkflowRun, and return that run once it has finished."""
    store = MemoryStore(system_clock)
    finished: asyncio.Future[Object] = asyncio.get_running_loop().create_future()

    def on_change(kind: Kind, resource: Object, _deleted: bool) -> None:
        if kind == RUN and resource.get("status", {}).get("phase") in FINAL_PHASES and not finished.done():
            finished.set_result(resource)

    for kind, resource in resources:
        await store.create(kind, resource)
    async with registry.connect(guard) as actions:
        with contextlib.closing(Sandbox()) as sandbox:
            services = Services(
                store=store,
                definitions=Definitions(store, registry.catalog, sandbox, system_clock),
                actions=ActionRunner(actions, store, system_clock),
                jobs=LocalJobs(launcher, store),
                calculator=sandbox,
                observers=[observer, _GiveUp(finished)],
            )
            supervisor = Supervisor(services)
            store.watchers.append(on_change)
            store.connect(supervisor)
            try:
                return await finished
            finally:
                await supervisor.abandon()
