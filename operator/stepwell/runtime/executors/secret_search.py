"""Finds Secrets in text. Later steps work on an output, so there a match must be sure. In a message it need not be."""

import operator
import re
import threading
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from stepwell.api import limits
from stepwell.runtime.executors.encodings import Span, base64_spellings, spellings
from stepwell.runtime.executors.secret_parts import credentials_in, is_compound, random_words

_REVEALING = limits.REDACTED_LENGTH
_UNMISTAKABLE = 2 * _REVEALING
_SHORTEST_IN_MESSAGES = 3
# A mounted file can be large, and the search runs on the event loop.
_INDEXED_CHARACTERS = 16 * limits.KIB
_MOST_PARTS = 100
# A URL's scheme is no secret, and often appears in a message by itself.
_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://")
_ELLIPSIS = re.compile(r" ?(…|\.\.\.|\*\*\*)")
_AFTER_A_CUT = re.compile(rf"""{_ELLIPSIS.pattern}|[\s\0"'<]|\Z""")
_BEFORE_A_CUT = ("…", "...", "***")


class OutputSearch:
    """Finds whole values, and long credentials that were plainly cut short."""

    def __init__(self) -> None:
        self._whole: set[str] = set()
        self._credentials: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._whole)

    def add(self, value: str) -> None:
        credentials = _forms(each for each in credentials_in(value) if len(each) >= _REVEALING)
        self._credentials |= {form for form in credentials if len(form) > _UNMISTAKABLE}
        if len(value) >= _REVEALING:
            self._whole |= {form for form in _forms([value]) | credentials if len(form) >= _REVEALING}

    def __call__(self, text: str) -> Iterator[Span]:
        for form in self._whole:
            may_be_chance = len(form) < _UNMISTAKABLE and (form.isdigit() or form.isalpha())
            yield from (span for span in _places(text, form) if not may_be_chance or _stands_alone(text, span))
        for form in self._credentials:
            # Tokens of one issuer begin alike, so one that goes on differently is another token.
            yield from (span for span in _starts(text, form, _UNMISTAKABLE) if _AFTER_A_CUT.match(text, span[1]))
            for start, end in _places(text, form[-_UNMISTAKABLE:]):
                start = end - _shared_length(text[max(0, end - len(form)) : end][::-1], form[::-1])
                if start == 0 or text[start - 1] == "\n" or text.endswith(_BEFORE_A_CUT, 0, start):
                    yield start, end


class MessageSearch:
    """Also finds short values, and any revealing piece of a credential."""

    def __init__(self) -> None:
        self._forms: set[str] = set()
        self._pieces: set[str] = set()
        self._values: list[str] = []
        self._indexed = 0
        self._lock = threading.Lock()  # An action's threads may log.

    def __bool__(self) -> bool:
        return bool(self._values)

    def add(self, value: str) -> None:
        self._values.append(value)

    def _index(self) -> None:
        """Put off until there is a message, which most attempts never have."""
        for value in self._values[self._indexed :]:
            credentials = _forms([*credentials_in(value), *(random_words(value) if is_compound(value) else ())])
            lines = [line.strip() for line in value[:_INDEXED_CHARACTERS].splitlines() if len(line) >= _REVEALING]
            forms = _forms([value]) | credentials | set(lines)
            self._forms |= {form for form in forms if len(form) >= _SHORTEST_IN_MESSAGES}
            self._pieces |= {
                form[start : start + _REVEALING]
                for form in credentials
                for start in range(min(len(form), _INDEXED_CHARACTERS) - _REVEALING + 1)
            }
            self._indexed += 1

    def __call__(self, text: str) -> list[Span]:
        with self._lock:
            self._index()
            return list(self._search(text))

    def _search(self, text: str) -> Iterator[Span]:
        for form in self._forms:
            if len(form) < _REVEALING:
                yield from (span for span in _places(text, form) if _stands_alone(text, span))
                continue
            scheme = found.end() if (found := _SCHEME.match(form)) else 0
            for start, end in _starts(text, form, scheme + _SHORTEST_IN_MESSAGES):
                if end - start >= min(len(form), scheme + _REVEALING) or _ELLIPSIS.match(text, end):
                    yield start, end
        for start in range(len(text) - _REVEALING + 1 if self._pieces else 0):
            if text[start : start + _REVEALING] in self._pieces:
                yield start, start + _REVEALING


def _forms(values: Iterable[str]) -> set[str]:
    forms: set[str] = set()
    for value in islice(dict.fromkeys(values), _MOST_PARTS):
        forms.add(value)
        if len(value) <= _INDEXED_CHARACTERS:
            forms |= spellings(value) | {form for form in base64_spellings(value) if len(form) >= _REVEALING}
    return forms


def _places(text: str, form: str) -> Iterator[Span]:
    end = 0
    while (start := text.find(form, end)) >= 0:
        yield start, (end := start + len(form))


def _starts(text: str, form: str, least: int) -> Iterator[Span]:
    """Each place that has at least so much of the start of `form`, for as far as it goes on like it."""
    end = 0
    while (start := text.find(form[:least], end)) >= 0:
        end = start + _shared_length(text[start : start + len(form)], form)
        yield start, end
        end = max(start + 1, end - least + 1)


def _shared_length(one: str, other: str) -> int:
    return sum(1 for _ in takewhile(bool, map(operator.eq, one, other)))


def _stands_alone(text: str, span: Span) -> bool:
    """Whether it is more than a piece of a longer number or word."""
    start, end = span
    is_like = str.isdigit if text[start:end].isdigit() else str.isalnum
    return not is_like(text[max(0, start - 1) : start]) and not is_like(text[end : end + 1])
