"""Replays a stored history on new code, for `stepwell check-replay`. It makes no call, and runs no side effect."""

from stepwell.actions.program import Program
from stepwell.api.names import Ref
from stepwell.api.values import Json, as_message, to_json
from stepwell.engine.state.run import RunState
from stepwell.programs.decider import LiveProgram, ProgramDecider
from stepwell.programs.execution import Continuation, Crash, Return
from stepwell.programs.history import History, MismatchError


class _EndedHistory(History):
    """The rest of a history that has ended. The program stays in replay, so any further call is a difference."""

    def __bool__(self) -> bool:
        return True


def difference(program: Program, run: Ref, state: RunState, continued_with: Json = None) -> str | None:
    """The first difference, if any. `continued_with` is the input with which this history continued as new."""
    decider = program.new_decider()
    assert isinstance(decider, ProgramDecider)
    live = LiveProgram(decider.code, run, state)
    if found := live.replay(state):
        return found
    if state.returned:
        return _other_ending(live, state, Return(state.returned.output))
    return None if continued_with is None else _other_ending(live, state, Continuation(continued_with))


def _other_ending(live: LiveProgram, state: RunState, stored: Return | Continuation) -> str | None:
    live.execution.history = _EndedHistory(RunState())
    try:
        while live.can_advance:
            live.take_step(state)
    except MismatchError as mismatch:
        return str(mismatch)
    was, now = _describe(stored), _describe(live.execution.ending)
    if was == now:
        return None
    return f"the history ends as the program {as_message(was, 300)}, but the code now {as_message(now, 300)}"


def _describe(ending: Return | Crash | Continuation | None) -> str:
    match ending:
        case Return(output):
            return f"returns {to_json(output)}"
        case Continuation(input=given):
            return f"continues as new with {to_json(given)}"
        case Crash(message=message):
            return f"fails: {message}"
    return "waits for something else"
