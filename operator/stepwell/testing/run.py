"""One run in a simulation: what a test can do to it, and read from it."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import datetime, timedelta
from functools import partial

from stepwell.actions.base import Span
from stepwell.api.names import RUN, SIGNAL
from stepwell.api.run import RunSpec, StepPhase
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Json, Object
from stepwell.engine.approvals import APPROVED
from stepwell.engine.definition.problems import suggest
from stepwell.engine.facts import SignalRejected
from stepwell.engine.narration import narrate
from stepwell.engine.plan import REJECTED
from stepwell.engine.state import RunState
from stepwell.engine.status import headline
from stepwell.local.errors import SetupError
from stepwell.local.session import Session
from stepwell.local.specs import check_gate, checked, deciding_votes
from stepwell.testing.errors import StuckError
from stepwell.testing.executors import Cast
from stepwell.testing.results import Call, Delivery, StepResult
from stepwell.testing.timeline import Work, duration, instant

TESTER = "tester"
_LONGEST_WAIT = "36500d"

When = Span | datetime | None
"""None is now. A duration counts from the run's creation."""


class Run:
    def __init__(self, session: Session, cast: Cast, spec: Object, by: str) -> None:
        self.name = f"{session.selection.name[:50].rstrip('-.')}-{len(session.states) + 1}"
        self._session, self._cast, self._timeline, self._plan = session, cast, cast.timeline, session.selection.plan
        self._created_at = self._timeline.now()
        spec = self._checked({key: value for key, value in spec.items() if value is not None})
        self._do(partial(session.submit, self.name, spec, by), None)

    def advance(self, time: Span) -> "Run":
        """Let this much time pass, for every run of the simulation."""
        self._timeline.advance(duration("advance's time", time), self._describe)
        self._session.raise_trouble()
        return self

    def until(self, step: str, phase: str | None = None, *, within: Span = _LONGEST_WAIT) -> "Run":
        """Let time pass until the step rests in that phase or, with none given, is no longer Pending."""
        if step not in self._plan.steps:
            raise SetupError(f"until: there is no step {step!r}; {suggest(step, self._plan.steps)}")
        if phase not in (None, *StepPhase):
            raise SetupError(f"until: {phase!r} is not a step's phase; use one of: {', '.join(StepPhase)}")
        wanted = {phase} if phase else set(StepPhase) - {StepPhase.PENDING}
        goal = f"step {step!r} to be {phase}" if phase else f"step {step!r} to start"
        return self._wait(lambda: self._state.step(step).phase in wanted, goal, within)

    def finish(self, *, within: Span = _LONGEST_WAIT) -> "Run":
        """Let time pass until the run has ended, in whatever way."""
        return self._wait(lambda: self._state.end is not None, "the run to end", within)

    def signal(
        self, name: str, payload: Json = None, *, event: str | None = None, by: str = TESTER, at: When = None
    ) -> Delivery:
        fields = {"run": self.name, "name": name, "payload": deepcopy(payload), "event": event, "actor": by}
        signal = checked(SignalSpec, "signal", fields)
        return self._send(lambda: [signal], at)

    def approve(
        self,
        step: str,
        comment: str | None = None,
        *,
        by: str | None = None,
        groups: Sequence[str] = (),
        at: When = None,
    ) -> Delivery:
        """As the one person `by` or, with none given, as enough approvers for the quorum."""
        return self._vote(APPROVED, step, comment, by, groups, at)

    def reject(
        self,
        step: str,
        comment: str | None = None,
        *,
        by: str | None = None,
        groups: Sequence[str] = (),
        at: When = None,
    ) -> Delivery:
        return self._vote(REJECTED, step, comment, by, groups, at)

    def suspend(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._steer({"suspend": True}, note, by, at)

    def resume(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._steer({"suspend": False}, note, by, at)

    def cancel(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._steer({"cancel": True}, note, by, at)

    def requeue(self, *, at: When = None) -> "Run":
        return self._do(partial(self._session.requeue, self.name), at)

    def replay(self, start_from: str = "Start", *, allow_irreversible: bool = False, by: str = TESTER) -> "Run":
        """The new run."""
        spec = {"replay": {"run": self.name, "from": start_from, "allowIrreversible": allow_irreversible}}
        return Run(self._session, self._cast, spec, by)

    @property
    def status(self) -> Object:
        """As `kubectl get -o json` would show it."""
        status = self._session.resource(RUN, self.name).get("status", {})
        return deepcopy({key: value for key, value in status.items() if key != "state"})

    @property
    def phase(self) -> str:
        return self._state.phase.value

    @property
    def reason(self) -> str | None:
        return headline(self._state)[0]

    @property
    def message(self) -> str | None:
        return headline(self._state)[1]

    @property
    def output(self) -> Json:
        return self.status.get("output")

    @property
    def steps(self) -> dict[str, StepResult]:
        """Every step, with `compensate:NAME`, `notify:NAME` and those of `finally`. One that never began is Pending."""
        return {name: StepResult.of(self._state.step(name)) for name in self._plan.steps}

    @property
    def calls(self) -> list[Call]:
        return [call for call in self._cast.calls if call.run == self.name]

    def calls_to(self, name: str) -> list[Call]:
        """Those of a step, or else of an action."""
        known = {*self._plan.steps, *(step.spec.action for step in self._plan.steps.values() if step.spec.action)}
        if name not in known:
            raise SetupError(f"calls_to: the Workflow has no step or action {name!r}; {suggest(name, known)}")
        return [call for call in self.calls if name == (call.step if name in self._plan.steps else call.action)]

    @property
    def history(self) -> list[Object]:
        """The run's facts, oldest first."""
        return [fact.model_dump(mode="json", exclude_none=True) for fact in self._session.histories[self.name]]

    @property
    def elapsed(self) -> timedelta:
        """Virtual time from the run's creation to its end, or to now."""
        end = self._state.end
        return timedelta(milliseconds=(end.at if end else self._timeline.now()) - self._created_at)

    def __repr__(self) -> str:
        return f"<Run {self.name} {': '.join(filter(None, (self.phase, self.reason, self.message)))}>"

    @property
    def _state(self) -> RunState:
        return self._session.states[self.name]

    def _checked(self, spec: Object) -> Object:
        checked(RunSpec, "run", spec | {"workflow": self._session.selection.name})
        return spec

    def _do(self, work: Work, at: When) -> "Run":
        time = None
        if at is not None:
            time = instant("at", at) if isinstance(at, datetime) else self._created_at + duration("at", at)
            if time < self._timeline.now():
                raise SetupError(
                    f"at={at!r} has passed, since a duration counts from the run's start; give a later one"
                )
        self._timeline.do(work, time)
        self._session.raise_trouble()
        return self

    def _steer(self, changes: Object, note: str | None, by: str, at: When) -> "Run":
        self._checked({"note": note})
        return self._do(partial(self._session.steer, self.name, changes, by, note), at)

    def _vote(
        self, event: str, step: str, comment: str | None, by: str | None, groups: Sequence[str], at: When
    ) -> Delivery:
        check_gate(self._plan, step, "approve" if event == APPROVED else "reject")
        if by is None and not groups:
            votes = partial(deciding_votes, self._plan, self.name, step, event, comment)
            return self._send(lambda: votes([vote.actor for vote in self._state.step(step).votes]), at)
        fields = {"run": self.name, "name": step, "event": event, "payload": comment, "actor": by or TESTER}
        vote = checked(SignalSpec, "signal", fields | {"groups": groups if isinstance(groups, str) else list(groups)})
        return self._send(lambda: [vote], at)

    def _send(self, signals: Callable[[], list[SignalSpec]], at: When) -> Delivery:
        sent: list[str] = []

        async def send() -> None:
            sent.extend([(await self._session.send(signal, TESTER)).name for signal in signals()])

        self._do(send, at)
        return Delivery(lambda: [self._session.resource(SIGNAL, name).get("status", {}) for name in sent])

    def _wait(self, condition: Callable[[], bool], goal: str, within: Span) -> "Run":
        def is_over() -> bool:
            self._session.raise_trouble()
            return condition() or self._state.end is not None

        self._timeline.run_until(is_over, self._timeline.now() + duration("within", within), self._describe)
        if condition():
            return self
        if self._state.end:
            raise StuckError(f"waited in vain for {goal}: it ended as {self!r}")
        if self._timeline.has_timers:
            raise StuckError(f"waited {within} for {goal}, and {self._describe()}")
        raise StuckError(f"waited in vain for {goal}: no timer is left, and {self._describe()}")

    def _describe(self) -> str:
        state = self._state
        causes = ["it is suspended (call resume())"] if state.is_paused else []
        causes += [f"step {name!r} {self._describe_step(name)}" for name in state.open]
        causes += [f"no step has taken the signal {each.name!r}" for each in state.signals.values()]
        history = self._session.histories[self.name]
        causes += [narrate(fact) or "" for fact in history if isinstance(fact, SignalRejected)]
        return f"run {self.name!r} is {self.phase}" + (f": {'; '.join(causes)}" if causes else "")

    def _describe_step(self, name: str) -> str:
        step = self._state.step(name)
        if step.gate_opened_at is not None:
            return f"waits for approval (call approve({name!r}) or reject({name!r}))"
        if step.awaits:
            return f"waits for the signal {step.awaits!r} (call signal({step.awaits!r}))"
        return f"is {step.phase}" + (f" ({step.message})" if step.message else "")
