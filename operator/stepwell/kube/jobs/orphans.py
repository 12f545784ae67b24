"""Deletes the Jobs that no attempt wants, because an operator died before deleting them or they were created late."""

import asyncio
from collections.abc import Callable
from functools import partial

from stepwell.api.names import RUN, RUN_LABEL, Ref
from stepwell.api.run import StepPhase
from stepwell.api.values import Object
from stepwell.kube.jobs.observed import ObservedJob, is_owned_by
from stepwell.kube.jobs.states import has_work_left
from stepwell.kube.kinds import JOB
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.tasks import Tasks, with_retries

_GATHER_SECONDS = 1


class OrphanCollector:
    """A run's state is read once for all of its Jobs in a list, since reading it costs more the larger the run is."""

    def __init__(self, store: KubeStore, tasks: Tasks, is_tracked: Callable[[Ref], bool]) -> None:
        self._store, self._tasks, self._is_tracked = store, tasks, is_tracked
        self._candidates: dict[tuple[str, str], list[Object]] = {}

    def check(self, job: Object, at_once: bool = False) -> None:
        address = job["metadata"]["namespace"], job["metadata"]["labels"].get(RUN_LABEL, "")
        if address not in self._candidates:
            self._tasks.spawn(self._check_after(0 if at_once else _GATHER_SECONDS, *address))
        self._candidates.setdefault(address, []).append(job)

    async def _check_after(self, seconds: float, namespace: str, run: str) -> None:
        await asyncio.sleep(seconds)
        if jobs := [job for job in self._candidates.pop((namespace, run)) if not self._is_tracked(Ref.of(job))]:
            delete = partial(self._delete_unwanted, namespace, run, jobs)
            await with_retries(f"check the Jobs of run {namespace}/{run}", delete)

    async def _delete_unwanted(self, namespace: str, name: str, jobs: list[Object]) -> None:
        resource = await self._store.get(RUN, namespace, name)
        if resource is None:
            return
        run, state = Ref.of(resource), (await Ledger.load(self._store, resource)).state
        running = (step for step in state.open if state.step(step).phase is StepPhase.RUNNING)
        wanted = {job_name(run, step, state.step(step).attempts) for step in running}
        for ref in (Ref.of(job) for job in jobs if is_owned_by(job, run.uid)):
            if ref.name not in wanted:
                observed = ObservedJob(self._store, run, ref.name)
                await observed.refresh()
                if has_work_left(observed.pod):
                    await self._store.delete(JOB, namespace, ref.name, ref.uid)
