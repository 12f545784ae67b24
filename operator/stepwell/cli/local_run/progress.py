"""Shows a local run as it happens: a line for each fact, and for each line that a step logs."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence

from rich.console import Console
from rich.text import Text

from stepwell.api.names import Ref
from stepwell.api.run import RunPhase
from stepwell.api.values import Object
from stepwell.cli.output.tables import as_text
from stepwell.cli.output.terminal import printable
from stepwell.engine.narration import narrate
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.runtime.logs import fields_of

_COLOURS = {facts.StepSucceeded: "green", facts.StepFailed: "red", facts.RetryScheduled: "yellow"}
_SHOWN_OF_A_KIND = 10
_COUNTS_PER_STEP = 10
_CALL_WIDTH = 12
_PUBLISHED_LENGTH = 200


def _describe(fact: facts.AnyFact, state: RunState) -> str | None:
    if isinstance(fact, facts.StatePublished):
        text = as_text(fact.value)
        return f"published {text[:_PUBLISHED_LENGTH]}{'...' if len(text) > _PUBLISHED_LENGTH else ''}"
    if isinstance(fact, facts.UpdateAnswered):
        # The responder shows it, with the update's name.
        return None
    call = state.step(fact.step).call if isinstance(fact, facts.StepFact) else None
    if call and call.signals is not None:
        if isinstance(fact, facts.AttemptStarted):
            return f"waits for a message: {call.target}"
        if isinstance(fact, facts.StepSucceeded):
            return f"takes {fact.output['name']!r}" if fact.output else "timed out"
    return narrate(fact)


class ProgressDisplay(logging.Handler):
    """Of a step's items, or a Workflow's child runs, it shows only the first few, and the first few that fail."""

    def __init__(self, console: Console, steps: Iterable[str], spec_of: Callable[[str], Object]) -> None:
        """`spec_of` gives the spec of a run, by its name."""
        super().__init__()
        self._console, self._spec_of = console, spec_of
        self._width = max(map(len, steps), default=_CALL_WIDTH)
        self._began = time.monotonic()
        self._shown: dict[tuple[str, str, bool], set[tuple[str, str]]] = {}
        self._overflowed: set[tuple[str, str]] = set()
        self._counted: dict[tuple[str, str], int] = {}

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        for fact in new_facts:
            step, style = getattr(fact, "step", None) or "", _COLOURS.get(type(fact), "")
            if isinstance(fact, facts.RunFinished):
                style = "bold green" if fact.phase is RunPhase.SUCCEEDED else "bold red"
            if text := _describe(fact, state):
                note = f": {fact.note}" if isinstance(fact, facts.RunStarted) and fact.note else ""
                if self._should_show(run.name, step, has_failed=style in ("red", "bold red", "yellow")):
                    self._show(self.label(run.name, step), text + note, style)
            if (path := parse_step(step)).is_item and isinstance(fact, facts.StepSucceeded | facts.StepFailed):
                self._count(run.name, path.base, state)

    def troubled(self, run: Ref, error: Exception) -> None:
        self._show(self.label(run.name, ""), f"the run cannot go on: {error!r}", "red")

    def notice(self, step: str, text: str) -> None:
        """Show a message from the command itself."""
        self._show(step, text, "bold yellow")

    def emit(self, record: logging.LogRecord) -> None:
        fields = fields_of(record)
        run, step = str(fields.get("run", "")), str(fields.get("step", ""))
        if not run or self._should_show(run, step, has_failed=record.levelno >= logging.WARNING):
            self._show(self.label(run, step) if run else step, f"| {record.getMessage()}", "dim")

    def label(self, run: str, step: str) -> str:
        """A child's step comes after the step that started the child."""
        parent = self._spec_of(run).get("parent")
        return " > ".join(filter(None, (parent and self.label(parent["run"], parent["step"]), step)))

    def _should_show(self, run: str, step: str, *, has_failed: bool) -> bool:
        spec, (declared, index) = self._spec_of(run), parse_step(step)
        if index is None and not spec.get("parent"):
            return True
        kind = spec["workflow"], declared
        for shown in (self._shown.setdefault((*kind, failed), set()) for failed in (False, True)[: 1 + has_failed]):
            if len(shown) < _SHOWN_OF_A_KIND:
                shown.add((run, step))
            if (run, step) in shown:
                return True
        if index is not None and kind not in self._overflowed:
            self._overflowed.add(kind)
            self._show(
                self.label(run, declared), f"only {_SHOWN_OF_A_KIND} items are shown, and the first to fail", "dim"
            )
        return False

    def _count(self, run: str, step: str, state: RunState) -> None:
        fan = state.fans.get(step)
        if fan is None or fan.total <= _SHOWN_OF_A_KIND:
            return
        part = (fan.succeeded + fan.failed) * _COUNTS_PER_STEP // fan.total
        if part > self._counted.get((run, step), 0) and self._should_show(run, step, has_failed=False):
            self._counted[run, step] = part
            failed = f", {fan.failed:,} failed" if fan.failed else ""
            self._show(self.label(run, step), f"{fan.succeeded:,} of {fan.total:,} items succeeded{failed}", "")

    def _show(self, step: str, text: str, style: str) -> None:
        elapsed = f"{time.monotonic() - self._began:6.2f}s  "
        name = f"{printable(step):{self._width}}  " if step else ""
        body = printable(text).replace("\n", "\n" + " " * len(elapsed + name))
        self._console.print(Text.assemble((elapsed, "dim"), (name, "bold"), (body, style)), soft_wrap=True)
