"""Removes the Secrets that an attempt read from its outcome, since servers often echo what they were sent."""

import json
import logging
import operator
import re
import traceback
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from typing import Any
from urllib.parse import quote, unquote

from stepwell.actions.log_text import level_name, logged_text
from stepwell.api.values import Json
from stepwell.engine.state.reports import Deferral, Fault, Line, Outcome, Success

REDACTED = "[redacted]"
_REVEALING_LENGTH = 8
_SCHEME = r"[a-z][a-z0-9+.-]*(?:://|%3A%2F%2F)"
_URL_PASSWORD = re.compile(rf"{_SCHEME}[^:/@]*:(.+)@")
# A URL's scheme is no secret, and often appears in the message by itself.
_OPENING = re.compile(rf"(?:{_SCHEME})?.{{1,{_REVEALING_LENGTH}}}", re.DOTALL)


class Redactor:
    def __init__(self) -> None:
        self._forms: list[str] = []

    def remember(self, secret: str) -> str:
        whole = secret.strip()
        # Of "Bearer abc", the token may come back alone.
        parts = [whole, *(word for word in whole.split() if len(word) >= _REVEALING_LENGTH)]
        if found := _URL_PASSWORD.match(whole):
            parts += [found[1], unquote(found[1])]
        forms = {form for part in parts if part for form in (part, json.dumps(part)[1:-1], quote(part, safe=""))}
        self._forms = sorted(forms.union(self._forms), key=len, reverse=True)
        return secret

    def clean(self, outcome: Outcome) -> Outcome:
        if not self._forms:
            return outcome
        if isinstance(outcome, Success):
            return replace(outcome, output=self.value(outcome.output))
        if isinstance(outcome, Fault | Deferral) and outcome.message:
            return replace(outcome, message=self.message(outcome.message))
        return outcome

    def value(self, value: Json) -> Json:
        return self._value(value, re.compile("|".join(map(re.escape, self._forms)))) if self._forms else value

    def traceback_of(self, error: BaseException) -> str:
        return self.message("".join(traceback.format_exception(error)))

    def _value(self, value: Json, secrets: re.Pattern[str]) -> Json:
        if isinstance(value, dict):
            return {self._value(key, secrets): self._value(item, secrets) for key, item in value.items()}
        if isinstance(value, list):
            return [self._value(item, secrets) for item in value]
        if isinstance(value, str):
            return secrets.sub(REDACTED, value)
        return REDACTED if type(value) is int and secrets.fullmatch(str(value)) else value

    def message(self, text: str) -> str:
        """A message may quote only the start of a response, so a Secret's beginning is removed too."""
        if not self._forms:
            return text
        openings = re.compile("|".join(re.escape(_OPENING.findall(form)[0]) for form in self._forms))
        kept, position = [], 0
        while found := openings.search(text, position):
            kept.append(text[position : found.start()])
            position = found.start() + max(_shared_length(text[found.start() :], form) for form in self._forms)
        return REDACTED.join([*kept, text[position:]])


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


def _shared_length(one: str, other: str) -> int:
    return sum(1 for _ in takewhile(bool, map(operator.eq, one, other)))
