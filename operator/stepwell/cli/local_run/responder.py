"""Answers the waiting steps of a local run: from the flags, or else from the terminal. It cancels a deadlocked run."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from stepwell.api.names import RUN, SIGNAL, Ref
from stepwell.api.signal import DELIVERED, PENDING, SignalSpec
from stepwell.api.values import Object
from stepwell.cli.local_run.deadlock import can_progress, flag_for, spec_of
from stepwell.cli.local_run.progress import ProgressDisplay
from stepwell.cli.local_run.prompts import ask, has_terminal
from stepwell.cli.local_run.script import Script
from stepwell.cli.output.tables import as_text
from stepwell.engine.plan.step_path import StepPath, parse_step
from stepwell.engine.state.facts import SignalFact
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState
from stepwell.local.session import Session
from stepwell.local.specs import deciding_votes

_USER = "stepwell run"


class DeadlockError(Exception):
    """The run would wait for ever, and it is already cleaning up, so a cancel would not end it."""


class Wait(NamedTuple):
    run: str
    step: str
    attempt: int


def _takes(step: StepState, signal: SignalSpec) -> bool:
    if step.call and step.call.signals is not None:
        return signal.name in (step.call.updates or () if signal.update else step.call.signals)
    return signal.name == step.awaits and not signal.update


class Responder:
    def __init__(self, session: Session, run: str, script: Script, display: ProgressDisplay) -> None:
        self.is_interrupted = False
        self._session, self._run, self._script, self._display = session, run, script, display
        self._can_ask = has_terminal()
        self._cancelled: set[str] = set()
        self._in_transit: dict[str, SignalSpec] = {}
        self._unsent = list(script.signals)
        self._unanswered: dict[Ref, SignalSpec] = {}
        self._facts_read: dict[str, int] = {}
        self._decided: set[Wait] = set()
        self._forwarded: set[tuple[str, int]] = set()
        self._explained: set[tuple[str, str]] = set()
        self._question: tuple[Wait, asyncio.Task[list[SignalSpec]]] | None = None

    def interrupt(self) -> None:
        self.is_interrupted = True
        self._display.notice("", "cancelling, so that the run cleans up; press Ctrl-C again to stop at once")
        self._session.changed.set()

    async def run_to_end(self, spec: Object, labels: dict[str, str]) -> None:
        """Submit the run, and answer it until every run has ended, including child runs that nothing waits for."""
        await self._session.submit(self._run, spec, _USER, labels)
        await self._send_in_order()
        try:
            while self._session.unfinished or self._unanswered:
                await self._session.changed.wait()
                self._session.changed.clear()
                self._session.raise_if_failed()
                self._forget_delivered()
                self._show_replies()
                await self._respond()
        finally:
            await self._drop_question()
        self._report_unconsumed()

    def _report_unconsumed(self) -> None:
        script, states = self._script, self._session.states
        # A flag may go to the run and to its children, and it is enough that one of them consumes it.
        forwarded = {script.for_children[number].name for _, number in self._forwarded}
        numbers = {number for _, number in self._forwarded}
        left = [
            *(each for each in self._unsent if each.name not in forwarded),
            *self._in_transit.values(),
            *(each for at, each in enumerate(script.for_children) if at not in numbers and each not in script.signals),
            *script.keyed,
        ]
        unconsumed = [
            *(("signal", each.name) for each in states[self._run].signals.values() if each.name not in forwarded),
            *(("signal", each.name) for run in states if run != self._run for each in states[run].signals.values()),
            *(("update" if each.update else "signal", each.name) for each in left),
            *(("signal", name) for name in script.votes),
        ]
        for kind, name in dict.fromkeys(unconsumed):
            self._display.notice("", f"no step took the {kind} {name!r} before the run ended")

    def _show_replies(self) -> None:
        for ref, update in list(self._unanswered.items()):
            status = self._session.resource(SIGNAL, ref.name).get("status", {})
            if (phase := status.get("phase", PENDING)) == PENDING:
                continue
            del self._unanswered[ref]
            self._in_transit.pop(ref.uid, None)
            outcome = f"replied {as_text(status.get('reply'))}"
            if reason := status.get("reason"):
                outcome = f"{'has no reply' if phase == DELIVERED else 'rejected'} ({reason}): {status['message']}"
            self._display.notice(self._display.label(update.run or "", ""), f"update {update.name!r} {outcome}")

    async def _send_in_order(self) -> None:
        """An update is refused unless a `receive` is open, and what follows it must not overtake it."""
        is_program = self._session.plan_of(self._run).program is not None
        while self._unsent and self._run in self._session.unfinished:
            if any(each.update and each.run == self._run for each in self._in_transit.values()):
                return
            if self._unsent[0].update and is_program and not self._is_receiving(self._run):
                return
            await self._send([self._unsent.pop(0)])

    def _is_receiving(self, run: str) -> bool:
        """Whether the program waits in a `receive`, and has consumed every message that was sent for it."""
        state = self._session.states[run]
        queued = {each.name for each in state.signals.values()}
        calls = (state.step(name).call for name in state.open)
        return not self._has_signal_in_transit(run) and any(
            call and call.signals is not None and queued.isdisjoint((*call.signals, *(call.updates or ())))
            for call in calls
        )

    def _has_signal_in_transit(self, run: str) -> bool:
        return any(each.run == run for each in self._in_transit.values())

    async def _send_awaited_signal(self, waits: list[Wait]) -> None:
        """The program may need a later signal before it comes to the `receive` for an update."""
        steps = [self._step(wait) for wait in waits if wait.run == self._run]
        if not self._has_signal_in_transit(self._run):
            for signal in (each for each in self._unsent if not each.update):
                if any(_takes(step, signal) and not (step.call and step.call.signals) for step in steps):
                    self._unsent.remove(signal)
                    await self._send([signal])
                    return

    def _states(self) -> dict[str, RunState]:
        return {run: self._session.states[run] for run in self._session.unfinished}

    def _step(self, wait: Wait) -> StepState:
        return self._session.states[wait.run].step(wait.step)

    def _waits(self) -> list[Wait]:
        return [
            Wait(run, name, step.attempts)
            for run, state in self._states().items()
            for name in state.open
            if (step := state.step(name)).awaits
        ]

    def _forget_delivered(self) -> None:
        for run in {signal.run or "" for signal in self._in_transit.values()}:
            history = self._session.histories[run]
            for fact in history[self._facts_read.get(run, 0) :]:
                if isinstance(fact, SignalFact):
                    self._in_transit.pop(fact.signal, None)
            self._facts_read[run] = len(history)

    async def _respond(self) -> None:
        if self.is_interrupted and await self._cancel("interrupted"):
            return
        await self._take_answer()
        await self._send_in_order()
        await self._send_awaited_signal(self._waits())
        expected = {(each.run, str(StepPath(each.name, each.index))) for each in self._in_transit.values()}
        for wait in self._waits():
            await self._follow_script(wait, has_votes_in_transit=(wait.run, wait.step) in expected)
        states = self._states()
        is_stopping = any(
            run in self._cancelled and not (each.cancel or each.is_cleaning_up) for run, each in states.items()
        )
        if is_stopping or any(each.run in states for each in self._in_transit.values()) or not (waits := self._waits()):
            return
        if not self._can_ask:
            await self._give_up_if_deadlocked(waits)
        elif self._question is None:
            run, step, _ = waits[0]
            show = partial(self._display.notice, self._display.label(run, step))
            task = asyncio.create_task(ask(self._session.plan_of(run), run, step, self._step(waits[0]), show))
            task.add_done_callback(lambda _: self._session.changed.set())
            self._question = waits[0], task

    async def _follow_script(self, wait: Wait, *, has_votes_in_transit: bool) -> None:
        run, step = wait.run, self._step(wait)
        keyed = [each for each in self._script.keyed if self._answers(each, wait)]
        takes_flags = run != self._run and not (keyed and step.call)
        for number, signal in enumerate(self._script.for_children if takes_flags else ()):
            if _takes(step, signal) and (run, number) not in self._forwarded and self._is_ready(wait):
                self._forwarded.add((run, number))
                await self._send([signal.model_copy(update={"run": run})])
        if not self._is_ready(wait):
            return
        # The files' votes come first, and a flag adds any that are still needed.
        if keyed:
            keyed = keyed[:1] if step.call else keyed
            for each in keyed:
                self._script.keyed.remove(each)
            await self._send(each.model_copy(update={"run": run, "workflow": None, "key": None}) for each in keyed)
        elif run == self._run and wait.step in self._script.votes:
            await self._send(self._script.votes.pop(wait.step))
        elif not has_votes_in_transit and wait not in self._decided and (event := self._script.decision_for(wait.step)):
            self._decided.add(wait)
            if spec_of(self._session, run, wait.step).approval:
                voted = [vote.actor for vote in step.votes]
                await self._send(deciding_votes(self._session.plan_of(run), run, wait.step, event, voted=voted))

    def _is_ready(self, wait: Wait) -> bool:
        """A program is sent one message at a time, since each may change what it expects next."""
        if (call := self._step(wait).call) is None:
            return True
        return not self._has_signal_in_transit(wait.run) if call.signals is None else self._is_receiving(wait.run)

    def _answers(self, signal: SignalSpec, wait: Wait) -> bool:
        return (
            signal.workflow == self._session.workflow_of(wait.run)
            and _takes(self._step(wait), signal)
            and signal.index in (None, parse_step(wait.step).item_index)
            and (signal.key or "") == self._session.key_of(wait.run)
        )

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

    async def _give_up_if_deadlocked(self, waits: list[Wait]) -> None:
        session = self._session
        for wait in waits:
            flag = flag_for(session, wait.run, wait.step)
            kind = session.workflow_of(wait.run), flag if self._step(wait).call else parse_step(wait.step).stem
            if kind not in self._explained:
                self._explained.add(kind)
                self._display.notice(self._label(wait), f"nobody is here to answer; pass {flag}")
        if any(can_progress(session, run) for run in session.unfinished):
            return
        first = waits[0]
        flag = flag_for(session, first.run, first.step)
        cause = f"nothing could end the wait of step {self._label(first)!r}; pass {flag}"
        if not await self._cancel(cause):
            raise DeadlockError(f"stopped while cleaning up: {cause}")

    def _label(self, wait: Wait) -> str:
        return self._display.label(wait.run, wait.step)

    async def _cancel(self, why: str) -> bool:
        """Returns False if no run is left to cancel. An interrupt spares the child runs that are part of a cleanup."""
        runs = [run for run, state in self._states().items() if run not in self._cancelled and not state.is_cleaning_up]
        if self.is_interrupted:
            runs = [run for run in runs if not self._is_cleanup(run)]
        for run in runs:
            self._cancelled.add(run)
            await self._session.update_spec(run, {"cancel": True}, _USER, why)
        return bool(runs)

    def _is_cleanup(self, run: str) -> bool:
        parent = self._session.resource(RUN, run)["spec"].get("parent")
        return bool(parent and (parent.get("cleanup") or self._is_cleanup(parent["run"])))

    async def _send(self, signals: Iterable[SignalSpec]) -> None:
        for signal in signals:
            sent = await self._session.send(signal, _USER)
            self._in_transit[sent.uid] = signal
            if signal.update:
                self._unanswered[sent] = signal
