"""Removes the Secrets that an attempt was given from its outcome, since servers and tools often echo them."""

import logging
import traceback
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any

from stepwell.actions.log_text import level_name, logged_text
from stepwell.api.values import Json
from stepwell.engine.plan.catalog import members
from stepwell.engine.state.reports import Deferral, Fault, Line, Outcome, Success
from stepwell.runtime.executors.encodings import Span, find_spans
from stepwell.runtime.executors.secret_search import MessageSearch, OutputSearch

REDACTED = "[redacted]"
_BETWEEN = "\0\n"
"""No value holds a NUL, so nothing is found across two texts."""


class Redactor:
    def __init__(self) -> None:
        self._in_outputs, self._in_messages = OutputSearch(), MessageSearch()

    def remember(self, secret: str, *, in_outputs: bool = True) -> str:
        if value := secret.strip():
            self._in_messages.add(value)
            if in_outputs:
                self._in_outputs.add(value)
        return secret

    def clean(self, outcome: Outcome) -> Outcome:
        if not self._in_messages:
            return outcome
        if isinstance(outcome, Success):
            return replace(outcome, output=self.value(outcome.output))
        if isinstance(outcome, Fault | Deferral) and outcome.message:
            return replace(outcome, message=self.message(outcome.message))
        return outcome

    def value(self, value: Json) -> Json:
        if not self._in_outputs:
            return value
        # One search of all its texts is far quicker than a search of each.
        texts = list(dict.fromkeys(_texts(value)))
        ends = list(accumulate(len(text) + len(_BETWEEN) for text in texts))
        spans = find_spans(_BETWEEN.join(texts), self._in_outputs)
        suspects = {texts[bisect_right(ends, start)] for start, _ in spans}
        cleaned = {text: _without(text, find_spans(text, self._in_outputs)) for text in suspects}
        return _replaced(value, cleaned) if cleaned else value

    def message(self, text: str) -> str:
        return _without(text, find_spans(text, self._in_messages)) if self._in_messages else text

    def traceback_of(self, error: BaseException) -> str:
        return self.message("".join(traceback.format_exception(error)))


class RedactingLogger(logging.LoggerAdapter[logging.Logger]):
    """`keep` is given every line, whatever the level of the process's own log."""

    def __init__(self, logger: logging.Logger, redactor: Redactor, keep: Callable[[Line], None]) -> None:
        super().__init__(logger)
        self._redactor, self._keep = redactor, keep

    def isEnabledFor(self, level: int) -> bool:
        return True

    def log(self, level: int, msg: object, *args: object, exc_info: Any = None, **options: Any) -> None:
        text = self._redactor.message(logged_text(msg, args, exc_info))
        self._keep(Line(level_name(level), text))
        self.logger.log(level, "%s", text, **options)


def _texts(value: Json) -> Iterator[str]:
    if isinstance(value, str | int):
        yield str(value)
    if isinstance(value, dict):
        yield from value
    for _, item in members(value):
        yield from _texts(item)


def _replaced(value: Json, cleaned: dict[str, str]) -> Json:
    if isinstance(value, dict):
        return {cleaned.get(key, key): _replaced(item, cleaned) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, cleaned) for item in value]
    if isinstance(value, str):
        return cleaned.get(value, value)
    return REDACTED if type(value) is int and cleaned.get(str(value)) == REDACTED else value


def _without(text: str, spans: list[Span]) -> str:
    kept: list[str] = []
    position = 0
    for start, end in sorted(spans):
        if start > position or not kept:
            kept.append(text[position:start])
        position = max(position, end)
    return REDACTED.join([*kept, text[position:]])
