"""Parses label selectors as the API server does, for every place that must apply one without it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

_WORD = r"[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?"
_KEY = rf"(?:[a-z0-9][-a-z0-9.]*/)?{_WORD}"
_PRESENCE = re.compile(rf"(!?) ?({_KEY})")
_EQUALITY = re.compile(rf"({_KEY}) ?(==?|!=) ?({_WORD})?")
_ORDER = re.compile(rf"({_KEY}) ?([<>]) ?([0-9]{{1,18}})")
_SET = re.compile(rf"({_KEY}) (in|notin) ?\(([^()]*)\)")
_OUTER_COMMA = re.compile(r",(?![^(]*\))")


class BadSelectorError(ValueError):
    pass


@dataclass(frozen=True)
class Requirement:
    """With neither values nor an order, it asks only whether the key is there."""

    key: str
    values: tuple[str, ...] = ()
    order: tuple[str, int] | None = None
    negated: bool = False

    def holds(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        if self.order:
            sign, bound = self.order
            return bool(value and value.isdecimal() and (int(value) < bound if sign == "<" else int(value) > bound))
        return (value in self.values if self.values else value is not None) != self.negated


@dataclass(frozen=True)
class Selector:
    requirements: tuple[Requirement, ...]

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(each.holds(labels) for each in self.requirements)


@lru_cache(maxsize=256)
def parse_selector(text: str) -> Selector:
    """An empty one matches everything. Raises BadSelectorError."""
    parts = _OUTER_COMMA.split(text) if text.strip() else []
    return Selector(tuple(_requirement(" ".join(part.split())) for part in parts))


def _requirement(text: str) -> Requirement:
    if found := _PRESENCE.fullmatch(text):
        return Requirement(found[2], negated=bool(found[1]))
    if found := _EQUALITY.fullmatch(text):
        return Requirement(found[1], (found[3] or "",), negated=found[2] == "!=")
    if found := _ORDER.fullmatch(text):
        return Requirement(found[1], order=(found[2], int(found[3])))
    if found := _SET.fullmatch(text):
        values = tuple(value.strip() for value in found[3].split(","))
        if all(re.fullmatch(_WORD, value) for value in values if value):
            return Requirement(found[1], values, negated=found[2] == "notin")
    raise BadSelectorError(
        f"labels: {text[:80]!r} is not part of a selector; write KEY=VALUE, KEY!=VALUE, KEY in (A,B), KEY or !KEY"
    )
