"""The executor for what comes before a step's first attempt: a look in the cache, and the wait for a permit."""

import asyncio
from collections.abc import Callable
from functools import partial

from stepwell.api.names import generated_name
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, PreflightPassed, Progress, Update
from stepwell.runtime.concurrency.leases import Holder, LeaseKey
from stepwell.runtime.concurrency.semaphores import Semaphores, UnfinishedRun
from stepwell.runtime.concurrency.wait_queue import DEADLOCK, Availability, Request
from stepwell.runtime.executors.cache import Cache
from stepwell.runtime.ports import Clock, Executor
from stepwell.runtime.tasks import with_retries


class PreflightExecutor(Executor):
    outlives_operator = True
    """It has no effect that the next operator cannot take up. Its permit is held until the step ends."""

    def __init__(
        self, semaphores: Semaphores, cache: Cache, find_run: Callable[[str], UnfinishedRun | None], clock: Clock
    ) -> None:
        self._semaphores, self._cache, self._find_run, self._clock = semaphores, cache, find_run, clock

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        assert attempt.preflight is not None
        # The claim keeps the step's place in the queue across a restart.
        since = int(attempt.claim) if attempt.claim else self._clock()
        look_up = partial(with_retries, "read the cache", partial(self._cache.look_up, attempt))
        cached = await look_up()
        if cached is None and attempt.preflight.slot is not None:
            if fault := await self._acquire_permit(
                attempt, attempt.preflight.slot, attempt.preflight.limit, since, show
            ):
                return fault
            cached = await look_up()
        return cached or PreflightPassed()

    async def _acquire_permit(
        self, attempt: Attempt, key: str, limit: int, since: int, show: Callable[[Update], None]
    ) -> Fault | None:
        run, answered = self._find_run(attempt.run.uid), asyncio.Event()
        assert run is not None
        request = Request(
            lease_key=LeaseKey(attempt.run.namespace, generated_name("stepwell-step", key), key),
            holder=Holder(attempt.run.name, attempt.run.uid, attempt.workflow, attempt.step.name),
            limit=limit,
            policy="Queue",
            priority=run.resource["spec"].get("priority", 0),
            age=(since, parse_step(attempt.step.name).item_index or 0),
            on_answer=answered.set,
        )
        self._semaphores.ask(request)
        try:
            while request.answer is None or request.answer.availability is not Availability.GRANTED:
                if request.answer and request.answer.availability is Availability.DEADLOCKED:
                    return Fault(DEADLOCK, request.answer.message)
                if request.answer:
                    show(Progress(message=request.answer.message, claim=str(since)))
                await answered.wait()
                answered.clear()
        finally:
            self._semaphores.withdraw(request)
        return None
