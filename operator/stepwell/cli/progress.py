"""Shows a local run as it happens: a line for each fact, and for each line that a step logs."""

import logging
import time
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

from stepwell.api.names import Ref
from stepwell.api.run import RunPhase
from stepwell.cli.terminal import printable
from stepwell.engine import facts
from stepwell.engine.narration import narrate
from stepwell.engine.state import RunState
from stepwell.runtime.logs import fields_of

_COLOURS = {facts.StepSucceeded: "green", facts.StepFailed: "red", facts.RetryScheduled: "yellow"}


class ProgressDisplay(logging.Handler):
    def __init__(self, console: Console, steps: Iterable[str]) -> None:
        super().__init__()
        self._console = console
        self._width = max(map(len, steps))
        self._began = time.monotonic()

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        for fact in new_facts:
            style = _COLOURS.get(type(fact), "")
            if isinstance(fact, facts.RunFinished):
                style = "bold green" if fact.phase is RunPhase.SUCCEEDED else "bold red"
            if text := narrate(fact):
                note = f": {fact.note}" if isinstance(fact, facts.RunStarted) and fact.note else ""
                self._show(getattr(fact, "step", ""), text + note, style)

    def troubled(self, run: Ref, error: Exception) -> None:
        self._show("", f"the run cannot go on: {error!r}", "red")

    def tell(self, step: str, text: str) -> None:
        """Something that the command itself has to say."""
        self._show(step, text, "bold yellow")

    def emit(self, record: logging.LogRecord) -> None:
        self._show(str(fields_of(record).get("step", "")), f"| {record.getMessage()}", "dim")

    def _show(self, step: str, text: str, style: str) -> None:
        elapsed = f"{time.monotonic() - self._began:6.2f}s  "
        name = f"{step:{self._width}}  " if step else ""
        body = printable(text).replace("\n", "\n" + " " * len(elapsed + name))
        self._console.print(Text.assemble((elapsed, "dim"), (name, "bold"), (body, style)), soft_wrap=True)
