"""Connects a running program to the engine: it feeds in results one at a time, and records the calls as facts."""

from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from stepwell.actions.loading import describe_failure
from stepwell.api import limits
from stepwell.api.job import Job
from stepwell.api.names import Ref
from stepwell.api.run import StepPhase
from stepwell.api.values import Json, to_json
from stepwell.engine.definition.problems import suggest
from stepwell.engine.rules import calls, flow
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.updates import UpdatePostponedError, failure
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState
from stepwell.programs.context import ProgramContext
from stepwell.programs.execution import Continuation, Crash, Emitted, Execution, Return, json_copy
from stepwell.programs.history import MismatchError, is_marker
from stepwell.programs.scheduler import MisuseError

Function: TypeAlias = Callable[[ProgramContext, Any], Awaitable[object]]


@dataclass(frozen=True)
class Code:
    function: Function
    version: str | None
    jobs: Mapping[str, Job]


def _is_result(step: StepState) -> bool:
    return bool(step.call and step.call.number and step.has_ended and not is_marker(step.call))


class LiveProgram:
    """An execution, and the results that it has yet to see."""

    def __init__(self, code: Code, run: Ref, state: RunState) -> None:
        self.execution = Execution(state)
        self.context = ProgramContext(self.execution, run, state.started, code.jobs)
        ended = [name for name, step in state.steps.items() if _is_result(step)]
        self.results = deque(sorted(ended, key=lambda name: state.steps[name].ended_seq or 0))
        self._code, self._input = code, (state.continued or state.started).input

    def __del__(self) -> None:
        """Left to the garbage collector, its coroutines would be closed in any order, and some with a warning."""
        self.execution.scheduler.close()

    @property
    def can_advance(self) -> bool:
        return self.execution.ending is None and (self.execution.main is None or bool(self.results))

    def take_step(self, state: RunState) -> None:
        if self.execution.main is None:
            self.execution.start(partial(self._code.function, self.context, json_copy(self._input)))
        else:
            name = self.results.popleft()
            self.execution.feed(name, state.steps[name])

    def replay(self, state: RunState) -> str | None:
        """Up to the last stored call, and no further. Returns the first difference, if there is one."""
        execution, began_as = self.execution, state.started.program_version
        if began_as != self._code.version:
            return (
                f"the run began on {_version(began_as)} of the program, and the code declares "
                f"{_version(self._code.version)}; deploy the run's version until the run has ended"
            )
        try:
            while execution.history and self.can_advance:
                self.take_step(state)
            execution.history.check_exhausted("waits for something else")
        except MismatchError as mismatch:
            return str(mismatch)
        if isinstance(execution.ending, Crash) and state.is_in_program:
            return f"the code fails where the run did not: {execution.ending.message}; deploy the code that made it"
        execution.last, execution.is_replaying = state.calls, False
        return None


def _version(version: str | None) -> str:
    return "no version" if version is None else f"version {version!r}"


class ProgramDecider:
    def __init__(self, code: Code) -> None:
        self.code = code
        self._live: LiveProgram | None = None
        self._expected_state: RunState | None = None
        self._difference: str | None = None
        self._facts_seen = 0

    def begin_decision(self, txn: Txn, state: RunState) -> str | None:
        if state is not self._expected_state or self._live is None:
            self._live = LiveProgram(self.code, txn.context.run, state)
            self._difference = self._live.replay(state)
            for name in list(self._live.execution.compensations):
                self._plan_compensation(txn, self._live, name)
        self._expected_state, self._facts_seen = None, 0
        return self._difference

    def end_decision(self, state: RunState) -> None:
        self._expected_state = state
        if state.returned or state.is_cleaning_up:
            self._live = None

    def advance(self, txn: Txn) -> None:
        while live := self._live:
            self._note_results(txn, live)
            if txn.is_full or not self._may_go_on(txn):
                self._publish(txn, live.execution)
            if not self._may_go_on(txn) or not (live.can_advance or live.execution.ending):
                return
            # Continuing as new clears the steps that this decision's facts name, so it waits for the next decision.
            is_ending = isinstance(live.execution.ending, Continuation)
            if txn.is_full or (is_ending and any(isinstance(fact, facts.StepFact) for fact in txn.facts)):
                txn.has_more = True
                return
            if live.execution.ending is None:
                live.take_step(txn.state)
                self._record_emitted(txn, live.execution)
            if not live.can_advance:
                self._publish(txn, live.execution)
            if is_ending or not isinstance(live.execution.ending, Continuation):
                self._end(txn, live.execution)

    def validate_update(self, txn: Txn, name: str, payload: Json, sent_at: int) -> facts.Failure | None:
        live, state = self._live, txn.state
        if live is None or live.can_advance or live.execution.ending or not self._may_go_on(txn):
            raise UpdatePostponedError
        receiver = live.context.receiver
        if receiver is None or not receiver.is_open:
            return failure("UnexpectedUpdate", f"the program is in no `receive`, so nothing expects {name!r} now")
        if name not in receiver.updates:
            remedy = suggest(name, receiver.updates) if receiver.updates else "it takes only signals"
            return failure("UnexpectedUpdate", f"the open `receive` expects no update {name!r}; {remedy}")
        waits = (each for each in state.open if (call := state.step(each).call) and call.updates)
        if not any(state.is_in_time(each, sent_at) for each in waits):
            raise UpdatePostponedError
        return receiver.refusal(name, payload)

    def _may_go_on(self, txn: Txn) -> bool:
        state = txn.state
        is_late = state.deadline is not None and txn.now >= state.deadline
        return state.is_in_program and not state.is_paused and not is_late

    def _note_results(self, txn: Txn, live: LiveProgram) -> None:
        new_facts, self._facts_seen = txn.facts[self._facts_seen :], len(txn.facts)
        for fact in new_facts:
            if isinstance(fact, facts.StepSucceeded | facts.StepFailed) and _is_result(txn.state.step(fact.step)):
                live.results.append(fact.step)
            if isinstance(fact, facts.StepSucceeded | facts.StepFailed | facts.RetryScheduled):
                self._plan_compensation(txn, live, fact.step)

    def _plan_compensation(self, txn: Txn, live: LiveProgram, name: str) -> None:
        """This runs even if the program is stopped, since a run that was just cancelled is about to compensate."""
        step = txn.state.step(name)
        plans = live.execution.compensations
        plan = plans.pop(name, None) if step.has_ended else plans.get(name)
        if plan is None or not step.has_effect or step.undo or not (step.call and step.call.undoable):
            return
        try:
            undo = live.execution.run_read_only("compensate", lambda: plan(json_copy(step.output)))
        except (Exception, MisuseError) as error:  # noqa: BLE001 - it is the program's own code
            # The program may handle a refused output. Only a rollback then misses the Undo, and says so.
            if step.phase is StepPhase.SUCCEEDED:
                flow.halt(txn, "ProgramFailed", f"compensate= of {name!r} raised {describe_failure(error)}", name)
        else:
            calls.plan_compensation(txn, name, undo.call, undo.input)

    def _record_emitted(self, txn: Txn, execution: Execution) -> None:
        emitted, execution.emitted, state = execution.emitted, Emitted(), txn.state
        # A result that led to no call is given again after a restart.
        if (log := emitted.log).lines and execution.reacts_to > (state.program_logged or 0):
            txn.record(facts.ProgramLogged(lines=log.lines, dropped=log.dropped, cause=execution.reacts_to))
        for answer in emitted.answers:
            if state.updates.get(answer.signal, 0) is None:
                txn.record(answer)
        added = sum(calls.size_of(made.input) for made in emitted.commands)
        if added and state.size + added > limits.RUN_STATE_BYTES:
            limit = limits.describe_size(limits.RUN_STATE_BYTES)
            execution.ending = Crash(
                "InvalidProgram", f"the history is over the limit of {limit}; use ctx.continue_as_new"
            )
        is_cut_short = isinstance(execution.ending, Crash)
        for made in (made for made in emitted.commands if not is_cut_short or is_marker(made.call)):
            calls.make(txn, made.name, made.call, made.input, made.result)
            # A wait whose time is already up must first be offered the signals that came before that.
            txn.has_more |= made.call.until is not None and made.call.until <= txn.now

    def _publish(self, txn: Txn, execution: Execution) -> None:
        """Store only the latest value, so that a restart never shows an earlier one again."""
        latest, execution.published, stored = execution.published, None, txn.state.published
        if latest and to_json(latest.value) != to_json(stored and stored.value):
            txn.record(latest)

    def _end(self, txn: Txn, execution: Execution) -> None:
        state = txn.state
        match execution.ending:
            case Return(output):
                txn.record(facts.ProgramReturned(output=output))
            case Crash(reason, message, step):
                flow.halt(txn, reason, message, step)
            case Continuation(input=given):
                risky = (name for name, step in state.steps.items() if step.irreversible)
                irreversible = next(risky, state.continued.irreversible if state.continued else None)
                txn.record(facts.ProgramContinued(input=given, calls=state.calls, irreversible=irreversible))
                self._live = LiveProgram(self.code, txn.context.run, state)
