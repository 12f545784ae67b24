"""The calls that a run has stored, against which its program's commands are checked."""

from collections import deque

from stepwell.api.values import Json, as_message, to_json
from stepwell.engine.state.facts import Call
from stepwell.engine.state.run import RunState
from stepwell.programs.commands import Command
from stepwell.programs.scheduler import Interruption

PATCH, DEPRECATED_PATCH = "patch", "deprecated patch"
_REMEDY = "deploy the code that made this history, or guard the change with ctx.patched"


class MismatchError(Interruption):
    def __init__(self, difference: str) -> None:
        super().__init__(f"{difference}; {_REMEDY}")


def is_marker(call: Call) -> bool:
    """Whether the call only marks a patch. The program does not wait for its result."""
    return call.kind in (PATCH, DEPRECATED_PATCH)


def _describe(call: Call, given: Json) -> str:
    return f"{call.kind} {call.target!r}" + (f" with {as_message(to_json(given), 200)}" if given else "")


class History:
    def __init__(self, state: RunState) -> None:
        steps = ((name, step) for name, step in state.steps.items() if step.call and step.call.number)
        entries = [(name, step.call, step.input) for name, step in steps if step.call]
        self._unmatched = deque(sorted(entries, key=lambda entry: entry[1].number))

    def __bool__(self) -> bool:
        """Whether the program has yet to catch up with it."""
        return bool(self._unmatched)

    def match(self, made: Command, cause: int) -> tuple[str, Call]:
        """The stored call that `made` repeats. Its retries, timeout and name are allowed to differ."""
        self._pass_deprecated(cause)
        if not self._unmatched:
            raise MismatchError(f"the code calls {_describe(made.call, made.input)}, which the history does not have")
        name, call, _ = self._unmatched[0]
        is_same = (call.kind, call.target, call.digest) == (made.call.kind, made.call.target, made.call.digest)
        if not is_same or call.cause != cause:
            early = "" if call.cause == cause else ", and does so earlier"
            raise self._differs(f"calls {_describe(made.call, made.input)}{early}")
        self._unmatched.popleft()
        return name, call

    def take_marker(self, patch: str, cause: int) -> int | None:
        """The number of this patch's marker, if the history has it here."""
        self._pass_deprecated(cause, but=patch)
        if self._unmatched and is_marker(call := self._unmatched[0][1]) and (call.target, call.cause) == (patch, cause):
            return self._unmatched.popleft()[1].number
        return None

    def check_done(self, cause: int, instead: str) -> None:
        """The program has made all the calls that it will for this cause."""
        self._pass_deprecated(cause)
        if self._unmatched and self._unmatched[0][1].cause == cause:
            raise self._differs(instead)

    def check_exhausted(self, instead: str) -> None:
        if self._unmatched:
            raise self._differs(instead)

    def _differs(self, instead: str) -> MismatchError:
        name, call, given = self._unmatched[0]
        return MismatchError(f"call {call.number} ({name}) was {_describe(call, given)}, but the code now {instead}")

    def _pass_deprecated(self, cause: int, but: str | None = None) -> None:
        while self._unmatched and (call := self._unmatched[0][1]).kind == DEPRECATED_PATCH:
            if call.cause != cause or call.target == but:
                return
            self._unmatched.popleft()
