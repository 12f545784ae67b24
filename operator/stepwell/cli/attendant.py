"""Stands in for the world outside a local run: it sends what is scripted, asks for the rest, or gives up."""

import asyncio
from collections.abc import Iterable
from functools import partial

from stepwell.api.run import StepPhase
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Object
from stepwell.cli.progress import ProgressDisplay
from stepwell.cli.questions import ask, has_terminal
from stepwell.cli.script import Script
from stepwell.engine.facts import SignalFact
from stepwell.engine.state import RunState
from stepwell.local.session import Session
from stepwell.local.specs import deciding_votes

_USER = "stepwell run"


class StrandedError(Exception):
    """The run waits for ever, and is past the point where a cancel would end it."""


class Attendant:
    def __init__(self, session: Session, run: str, script: Script, display: ProgressDisplay) -> None:
        self.is_interrupted = False
        self._session, self._run, self._script, self._display = session, run, script, display
        self._plan = session.selection.plan
        self._can_ask, self._has_cancelled = has_terminal(), False
        self._in_transit: dict[str, SignalSpec] = {}
        self._facts_read = 0
        # A wait is known by its step and attempt.
        self._decided: set[tuple[str, int]] = set()
        self._explained: set[tuple[str, int]] = set()
        self._question: tuple[tuple[str, int], asyncio.Task[list[SignalSpec]]] | None = None

    def interrupt(self) -> None:
        self.is_interrupted = True
        self._display.tell("", "cancelling, so that the run cleans up; press Ctrl-C again to stop at once")
        self._session.changed.set()

    async def see_through(self, spec: Object) -> None:
        await self._session.submit(self._run, spec, _USER)
        await self._send(self._script.signals)
        try:
            while not self._state.end:
                await self._session.changed.wait()
                self._session.changed.clear()
                self._session.raise_trouble()
                self._note_arrivals()
                if not self._state.end:
                    await self._attend()
        finally:
            await self._drop_question()
        self._note_arrivals()
        queued = [each.name for each in self._state.signals.values()]
        for name in (*queued, *(each.name for each in self._in_transit.values()), *self._script.votes):
            self._display.tell("", f"no step took the signal {name!r} before the run ended")

    @property
    def _state(self) -> RunState:
        return self._session.states[self._run]

    def _waits(self) -> list[tuple[str, int]]:
        return [(name, step.attempts) for name in self._state.open if (step := self._state.step(name)).awaits]

    def _note_arrivals(self) -> None:
        history = self._session.histories[self._run]
        for fact in history[self._facts_read :]:
            if isinstance(fact, SignalFact):
                self._in_transit.pop(fact.signal, None)
        self._facts_read = len(history)

    async def _attend(self) -> None:
        if self.is_interrupted and await self._cancel("interrupted"):
            return
        await self._take_answer()
        for wait in self._waits():
            await self._follow_script(wait)
        is_stopping = self._has_cancelled and not self._state.cancel
        if self._in_transit or is_stopping or not (waits := self._waits()):
            return
        if not self._can_ask:
            await self._go_without(waits)
        elif self._question is None:
            step = waits[0][0]
            say = partial(self._display.tell, step)
            task = asyncio.create_task(ask(self._plan, self._run, step, self._state.step(step), say))
            task.add_done_callback(lambda _: self._session.changed.set())
            self._question = waits[0], task

    async def _follow_script(self, wait: tuple[str, int]) -> None:
        step = wait[0]
        await self._send(self._script.votes.pop(step, ()))
        # The files' votes come first, and a flag makes up what they lack.
        if not self._in_transit and wait not in self._decided and (event := self._script.decisions.get(step)):
            self._decided.add(wait)
            voted = [vote.actor for vote in self._state.step(step).votes]
            await self._send(deciding_votes(self._plan, self._run, step, event, voted=voted))

    async def _take_answer(self) -> None:
        if self._question is None:
            return
        wait, task = self._question
        if wait not in self._waits():
            await self._drop_question()
        elif task.done():
            self._question = None
            try:
                await self._send(task.result())
            except EOFError:
                self._can_ask = False

    async def _drop_question(self) -> None:
        if self._question:
            task, self._question = self._question[1], None
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _go_without(self, waits: list[tuple[str, int]]) -> None:
        for wait in waits:
            if wait not in self._explained:
                self._explained.add(wait)
                self._display.tell(wait[0], f"nobody is here to answer; pass {self._flag_for(wait[0])}")
        if self._may_move_alone():
            return
        cause = f"nothing could end the wait of step {waits[0][0]!r}; pass {self._flag_for(waits[0][0])}"
        if self._state.is_cleaning_up:
            raise StrandedError(f"stopped while cleaning up: {cause}")
        await self._cancel(cause)

    def _may_move_alone(self) -> bool:
        def may_move(name: str) -> bool:
            step, deadline = self._state.step(name), self._plan.steps[name].spec.deadline
            escalates = deadline and deadline.escalate and step.lateness_changes_at
            return bool(step.phase is StepPhase.RUNNING or step.deadline or step.wake_at or escalates)

        return self._state.deadline is not None or any(map(may_move, self._state.open))

    def _flag_for(self, step: str) -> str:
        spec = self._plan.steps[step].spec
        if spec.approval:
            return f"--approve {step} or --reject {step}"
        event = f":{'|'.join(spec.events)}" if spec.events else ""
        return f"--signal {self._state.step(step).awaits}{event}[=PAYLOAD]"

    async def _cancel(self, why: str) -> bool:
        """False if that has been asked for already."""
        if self._has_cancelled:
            return False
        self._has_cancelled = True
        await self._session.steer(self._run, {"cancel": True}, _USER, why)
        return True

    async def _send(self, signals: Iterable[SignalSpec]) -> None:
        for signal in signals:
            self._in_transit[(await self._session.send(signal, _USER)).uid] = signal
