"""Removes the Secrets that an attempt read from its outcome, since servers often echo what they were sent."""

import json
import operator
import re
import traceback
from dataclasses import replace
from itertools import takewhile
from urllib.parse import quote

from stepwell.api.values import Json
from stepwell.engine.reports import Outcome, Success

REDACTED = "[redacted]"
_TELLING_LENGTH = 8


class Redactor:
    def __init__(self) -> None:
        self._forms: list[str] = []

    def remember(self, secret: str) -> str:
        whole = secret.strip()
        # Of "Bearer abc", the token may come back alone.
        parts = [whole, *(word for word in whole.split() if len(word) >= _TELLING_LENGTH)]
        forms = {form for part in parts if part for form in (part, json.dumps(part)[1:-1], quote(part, safe=""))}
        self._forms = sorted(forms.union(self._forms), key=len, reverse=True)
        return secret

    def clean(self, outcome: Outcome) -> Outcome:
        if not self._forms:
            return outcome
        if isinstance(outcome, Success):
            return replace(
                outcome, output=self._value(outcome.output, re.compile("|".join(map(re.escape, self._forms))))
            )
        return replace(outcome, message=self._message(outcome.message))

    def traceback_of(self, error: BaseException) -> str:
        return self._message("".join(traceback.format_exception(error)))

    def _value(self, value: Json, secrets: re.Pattern[str]) -> Json:
        if isinstance(value, dict):
            return {self._value(key, secrets): self._value(item, secrets) for key, item in value.items()}
        if isinstance(value, list):
            return [self._value(item, secrets) for item in value]
        if isinstance(value, str):
            return secrets.sub(REDACTED, value)
        return REDACTED if type(value) is int and secrets.fullmatch(str(value)) else value

    def _message(self, text: str) -> str:
        """A message may quote only the start of a response, so a Secret's beginning is removed too."""
        if not self._forms:
            return text
        openings = re.compile("|".join(re.escape(form[:_TELLING_LENGTH]) for form in self._forms))
        kept, position = [], 0
        while found := openings.search(text, position):
            kept.append(text[position : found.start()])
            position = found.start() + max(_shared_length(text[found.start() :], form) for form in self._forms)
        return REDACTED.join([*kept, text[position:]])


def _shared_length(one: str, other: str) -> int:
    return sum(1 for _ in takewhile(bool, map(operator.eq, one, other)))
