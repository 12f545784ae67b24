"""Posts Kubernetes Events for failures and retries. No run depends on them, so one that fails is dropped."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import asdict

from stepwell.api.durations import format_time
from stepwell.api.names import RUN, Ref, generated_name
from stepwell.api.run import Lateness, RunPhase
from stepwell.api.values import as_message
from stepwell.engine.narration import narrate
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.kube.kinds import EVENT
from stepwell.kube.store import KubeStore
from stepwell.runtime.ports import Clock
from stepwell.runtime.store import AlreadyExistsError, StoreError

logger = logging.getLogger("stepwell")
_QUEUE_SIZE = 1000
_MESSAGE_LENGTH = 1000


class EventPoster:
    def __init__(self, store: KubeStore, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._queue: asyncio.Queue[tuple[Ref, str, str]] = asyncio.Queue(_QUEUE_SIZE)
        self._latest: dict[tuple[Ref, str, str], tuple[str, int]] = {}
        """For each run, step and reason in the queue, the latest message and how many it stands for."""

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        for fact in new_facts:
            if reason := _reason(fact):
                step = getattr(fact, "step", "")
                message = f"step {step!r} {narrate(fact)}" if step else f"{narrate(fact)}"
                # A step's items share its Events, or ten thousand failures would leave as many objects.
                self._add(run, parse_step(step).declared, reason, message)

    def troubled(self, run: Ref, error: Exception) -> None:
        self._add(run, "", "Stalled", f"the run cannot go on, and will be tried again: {error}")

    async def run(self) -> None:
        while True:
            key = await self._queue.get()
            try:
                await self._post(*key, *self._latest.pop(key))
            except StoreError as error:
                logger.warning("cannot post an Event: %s", error)

    def _add(self, run: Ref, step: str, reason: str, message: str) -> None:
        if (key := (run, step, reason)) not in self._latest:
            if self._queue.full():
                return
            self._queue.put_nowait(key)
        _, count = self._latest.get(key, ("", 0))
        self._latest[key] = as_message(message, _MESSAGE_LENGTH), count + 1

    async def _post(self, run: Ref, step: str, reason: str, message: str, count: int) -> None:
        """A repeat is counted on the first Event, so a step that retries for days leaves one object."""
        name, now = generated_name(run.name, run.uid, step, reason), format_time(self._clock(), "seconds")
        latest = {"message": message, "lastTimestamp": now}
        event = {
            "metadata": {"namespace": run.namespace, "name": name},
            "involvedObject": {"apiVersion": RUN.api_version, "kind": RUN.name, **asdict(run)},
            "source": {"component": "stepwell"},
            "type": "Warning",
            "reason": reason,
            "firstTimestamp": now,
            "count": count,
        }
        try:
            await self._store.create(EVENT, event | latest)
        except AlreadyExistsError:
            if earlier := await self._store.get(EVENT, run.namespace, name):
                await self._store.patch(EVENT, earlier, latest | {"count": earlier.get("count", 1) + count})


def _reason(fact: facts.AnyFact) -> str | None:
    match fact:
        case facts.RetryScheduled():
            return "StepRetrying"
        case facts.StepFailed():
            return "StepFailed"
        case facts.AttemptProgressed(reason=str()):
            return "StepStuck"
        case facts.AttemptReentered(after_crash=True):
            return "StepRecovered"
        case facts.DeadlineChanged(state=Lateness.OVERDUE | Lateness.ESCALATED):
            return "StepOverdue"
        case facts.SignalRejected():
            return "SignalRejected"
        case facts.MigrationRequired():
            return "MigrationRequired"
        case facts.RunFinished(phase=RunPhase.FAILED):
            return "RunFailed"
    return None
