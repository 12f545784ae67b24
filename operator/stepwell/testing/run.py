"""One run in a simulation: what a test can do to it, and read from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from datetime import datetime, timedelta
from functools import partial

from stepwell.actions.base import Span
from stepwell.api.names import RUN, SIGNAL
from stepwell.api.run import RunSpec, StepPhase, broken_replay_rule, replay_spec
from stepwell.api.signal import PENDING, SignalSpec
from stepwell.api.values import Json, Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.narration import narrate
from stepwell.engine.plan.plan import REJECTED
from stepwell.engine.plan.step_path import StepPath, item_of, parse_step
from stepwell.engine.rules.approvals import APPROVED
from stepwell.engine.state.facts import SignalRejected
from stepwell.engine.state.run import RunState
from stepwell.engine.status import headline
from stepwell.local.errors import SetupError
from stepwell.local.session import Session
from stepwell.local.specs import check_gate, checked, deciding_votes, gates, has_custom_actions
from stepwell.programs.queries import Publication, prepare
from stepwell.testing.errors import StuckError, UpdateError
from stepwell.testing.executors import FakeRegistry
from stepwell.testing.results import Call, Delivery, StepResult
from stepwell.testing.timeline import Work, duration, instant

TESTER = "tester"
_LONGEST_WAIT = "36500d"
_STEPS_DESCRIBED = 10

When = Span | datetime | None
"""None is now. A duration counts from the run's creation."""


class Run:
    def __init__(self, session: Session, fakes: FakeRegistry, name: str) -> None:
        self.name, self.workflow = name, session.workflow_of(name)
        self._session, self._fakes, self._timeline, self._plan = session, fakes, fakes.timeline, session.plan_of(name)
        self._created_at = session.created_at[name]

    @classmethod
    def submit(
        cls, session: Session, fakes: FakeRegistry, spec: Object, by: str, labels: Mapping[str, str] | None = None
    ) -> "Run":
        name = f"{spec['workflow'][:50].rstrip('-.')}-{len(session.states) + 1}"
        spec = {key: value for key, value in spec.items() if value is not None}
        checked(RunSpec, "run", spec)
        fakes.timeline.do(partial(session.submit, name, spec, by, labels))
        session.raise_if_failed()
        return cls(session, fakes, name)

    def advance(self, time: Span) -> "Run":
        """Let this much time pass, for every run of the simulation."""
        self._timeline.advance(duration("advance's time", time), self._describe)
        self._session.raise_if_failed()
        return self

    def until(self, step: str, phase: str | None = None, *, within: Span = _LONGEST_WAIT) -> "Run":
        """Let time pass until the step rests in that phase or, with none given, is no longer Pending.

        A program's call may be named without its number, and then any of that name will do.
        """
        if not self._may_have(step):
            raise SetupError(f"until: there is no step {step!r}; {suggest(step, self._plan.steps)}")
        if phase not in (None, *StepPhase):
            raise SetupError(f"until: {phase!r} is not a step's phase; use one of: {', '.join(StepPhase)}")
        wanted = {phase} if phase else set(StepPhase) - {StepPhase.PENDING}
        goal = f"step {step!r} to be {phase}" if phase else f"step {step!r} to start"

        def is_reached() -> bool:
            calls = (
                [name for name in self._state.steps if parse_step(name).stem == step] if self._plan.spec.program else []
            )
            return any(self._state.step(name).shown_phase in wanted for name in calls or [step])

        return self._wait(is_reached, goal, within)

    def finish(self, *, within: Span = _LONGEST_WAIT) -> "Run":
        """Let time pass until the run has ended, in whatever way."""
        return self._wait(lambda: self._state.end is not None, "the run to end", within)

    def signal(
        self,
        name: str,
        payload: Json = None,
        *,
        event: str | None = None,
        by: str = TESTER,
        at: When = None,
        index: int | None = None,
        update: bool = False,
    ) -> Delivery:
        fields = {"run": self.name, "name": name, "payload": deepcopy(payload), "event": event, "actor": by}
        signal = checked(SignalSpec, "signal", fields | {"index": index, "update": update})
        return self._send(lambda: [signal], at)

    def update(self, name: str, payload: Json = None, *, by: str = TESTER, within: Span = _LONGEST_WAIT) -> Json:
        """Let time pass until the program has answered, and give its reply. Raises UpdateError if there is none."""
        delivery = self.signal(name, payload, by=by, update=True)
        self._wait(lambda: delivery.phase != PENDING, f"the answer to the update {name!r}", within)
        if delivery.reason:
            raise UpdateError(name, delivery.phase, delivery.reason, delivery.message or "")
        return delivery.reply

    def query(self, name: str, /, **arguments: Json) -> Json:
        """What the HTTP API would answer, by the deployed code. Raises QueryError where that gives an error."""
        publication = Publication.of(self._session.resource(RUN, self.name))
        return prepare(self._fakes.registry.programs, publication, name, arguments).answer()

    def approve(
        self,
        step: str,
        comment: str | None = None,
        *,
        by: str | None = None,
        groups: Sequence[str] = (),
        at: When = None,
        index: int | None = None,
    ) -> Delivery:
        """As the one person `by` or, with none given, as enough approvers for the quorum."""
        return self._vote(APPROVED, str(StepPath(step, index)), comment, by, groups, at)

    def reject(
        self,
        step: str,
        comment: str | None = None,
        *,
        by: str | None = None,
        groups: Sequence[str] = (),
        at: When = None,
        index: int | None = None,
    ) -> Delivery:
        return self._vote(REJECTED, str(StepPath(step, index)), comment, by, groups, at)

    def suspend(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._update_spec({"suspend": True}, note, by, at)

    def resume(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._update_spec({"suspend": False}, note, by, at)

    def cancel(self, note: str | None = None, *, by: str = TESTER, at: When = None) -> "Run":
        return self._update_spec({"cancel": True}, note, by, at)

    def requeue(self, *, at: When = None) -> "Run":
        return self._do(partial(self._session.requeue, self.name), at)

    def replay(
        self,
        start_from: str | None = None,
        *,
        step: str | None = None,
        current: bool = False,
        given: Object | None = None,
        allow_irreversible: bool = False,
        by: str = TESTER,
    ) -> "Run":
        """The new run. `given` holds the inputs to change."""
        spec = {"replay": replay_spec(self.name, start_from, step, current, allow_irreversible), "input": given}
        if broken := broken_replay_rule(spec):
            raise SetupError(broken)
        return Run.submit(self._session, self._fakes, spec | {"workflow": self.workflow}, by)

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
    def published(self) -> Json:
        """What the program last gave to `publish_state`."""
        return self.status.get("published")

    @property
    def steps(self) -> dict[str, StepResult]:
        """Every step, with `compensate:NAME`, `notify:NAME`, nodes and `finally`. One that never began is Pending.

        A program's are its calls since it last continued as new.
        """
        steps = self._state.steps
        numbers = {name: step.call.number or math.inf for name, step in steps.items() if step.call}
        names = (*sorted(numbers, key=numbers.__getitem__), *self._plan.steps)
        nodes = [name for name, step in steps.items() if step.node]
        return {name: StepResult.of(self._state.step(name)) for name in (*names, *nodes)}

    def items(self, step: str) -> list[StepResult]:
        """Those of a `forEach` step, in order. There are none until it starts."""
        if step not in self._plan.steps:
            raise SetupError(f"items: there is no step {step!r}; {suggest(step, self._plan.steps)}")
        declared = parse_step(step).subject.base
        if self._plan.steps[declared].for_each is None:
            raise SetupError(f"items: step {step!r} has no forEach; read steps[{step!r}] instead")
        fan = self._state.fans.get(declared)
        return [StepResult.of(self._state.step(item_of(step, index))) for index in range(fan.total if fan else 0)]

    @property
    def children(self) -> list["Run"]:
        """The runs that this one has started, oldest first."""
        return [Run(self._session, self._fakes, name) for name in self._session.children[self.name]]

    @property
    def calls(self) -> list[Call]:
        return [call for call in self._fakes.calls if call.run == self.name]

    def calls_to(self, name: str) -> list[Call]:
        """Those of a step with all its items, of one item, of a node, or else of an action.

        For a program: those of that name, with or without the number, or to that action, Job, queue or Workflow.
        """
        if self._plan.spec.program:
            return [
                call for call in self.calls if name in (call.step, parse_step(call.step).stem, call.target, call.action)
            ]
        if self._may_have(name):
            return [call for call in self.calls if name in (call.step, parse_step(call.step).base)]
        known = {*self._plan.steps, *(step.spec.action for step in self._plan.steps.values() if step.spec.action)}
        known |= {call.action for call in self.calls if call.action}
        if name not in known:
            raise SetupError(f"calls_to: the Workflow has no step or action {name!r}; {suggest(name, known)}")
        return [call for call in self.calls if name == call.action]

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

    def _may_have(self, step: str) -> bool:
        if self._plan.spec.program:
            return True
        path = parse_step(step)
        return path.declared in self._plan.steps or (path.scope is not None and has_custom_actions([self._plan]))

    def _do(self, work: Work, at: When) -> "Run":
        time = None
        if at is not None:
            time = instant("at", at) if isinstance(at, datetime) else self._created_at + duration("at", at)
            if time < self._timeline.now():
                raise SetupError(
                    f"at={at!r} has passed, since a duration counts from the run's start; give a later one"
                )
        self._timeline.do(work, time)
        self._session.raise_if_failed()
        return self

    def _update_spec(self, changes: Object, note: str | None, by: str, at: When) -> "Run":
        checked(RunSpec, "run", {"workflow": self.workflow, "note": note})
        return self._do(partial(self._session.update_spec, self.name, changes, by, note), at)

    def _vote(
        self, event: str, step: str, comment: str | None, by: str | None, groups: Sequence[str], at: When
    ) -> Delivery:
        declared, index = parse_step(step)
        check_gate(gates(self._plan), declared, "approve" if event == APPROVED else "reject")
        if by is None and not groups:
            votes = partial(deciding_votes, self._plan, self.name, step, event, comment)
            return self._send(lambda: votes([vote.actor for vote in self._state.step(step).votes], self._state), at)
        fields = {"run": self.name, "name": declared, "index": index, "event": event, "payload": comment}
        fields["actor"] = by or TESTER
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
            self._session.raise_if_failed()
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
        causes = ["it is suspended (call resume())"] if state.is_paused and state.is_suspended else []
        causes += [f"{self.reason}: {self.message} (call the simulation's deploy())"] if state.needs_migration else []
        causes += [state.held.message] if state.held and state.start is None else []
        open_steps = [name for name in state.open if name not in state.fans]
        causes += [f"step {name!r} {self._describe_step(name)}" for name in open_steps[:_STEPS_DESCRIBED]]
        causes += [f"{len(open_steps) - _STEPS_DESCRIBED} more are open"] if len(open_steps) > _STEPS_DESCRIBED else []
        causes += [f"no step has taken the signal {each.name!r}" for each in state.signals.values()]
        history = self._session.histories[self.name]
        causes += [narrate(fact) or "" for fact in history if isinstance(fact, SignalRejected)]
        return f"run {self.name!r} is {self.phase}" + (f": {'; '.join(causes)}" if causes else "")

    def _describe_step(self, name: str) -> str:
        step = self._state.step(name)
        declared, index = parse_step(name)
        item = "" if index is None else f", index={index}"
        if step.child in self._session.unfinished:
            return f"waits for one of `children`, and {Run(self._session, self._fakes, step.child)._describe()}"
        if step.gate_opened_at is not None:
            return f"waits for approval (call approve({declared!r}{item}) or reject({declared!r}{item}))"
        if step.call and step.call.signals is not None:
            ways = [f"signal({each!r})" for each in step.call.signals]
            ways += [f"update({each!r})" for each in step.call.updates or ()]
            return f"waits for a message (call {' or '.join(ways)})"
        if step.awaits:
            return f"waits for the signal {step.awaits!r} (call signal({step.awaits!r}{item}))"
        return f"is {step.phase}" + (f" ({step.message})" if step.message else "")
