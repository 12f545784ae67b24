"""Label selectors as kubectl takes them, for rows of the mirror and for runs that are in memory."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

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
class _Term:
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

    def as_jsonpath(self) -> str:
        """Keys and values hold nothing that needs quoting."""
        path = f'$."{self.key}"'
        if self.order:
            sign, bound = self.order
            if sign == ">":
                return f'({path} like_regex "{_at_least(bound + 1)}")'
            return f'({path} like_regex "^[0-9]+$" && !({path} like_regex "{_at_least(bound)}"))'
        test = " || ".join(f'{path} == "{value}"' for value in self.values) or f"exists({path})"
        return f"{'!' if self.negated else ''}({test})"


def _at_least(bound: int) -> str:
    """A pattern for whole numbers. Postgres's own `.double()` would take 1.5 and 1e3 too, and round long ones."""
    digits = str(bound)
    larger = (
        f"{digits[:at]}[{int(digit) + 1}-9][0-9]{{{len(digits) - at - 1}}}"
        for at, digit in enumerate(digits)
        if digit != "9"
    )
    return f"^0*({'|'.join([digits, *larger])}|[1-9][0-9]{{{len(digits)},}})$"


def as_jsonpath(selector: str) -> str | None:
    """A predicate on `runs.labels`. None selects everything."""
    return " && ".join(term.as_jsonpath() for term in _terms(selector)) or None


def as_test(selector: str) -> Callable[[Mapping[str, str]], bool]:
    terms = _terms(selector)
    return lambda labels: all(term.holds(labels) for term in terms)


def _terms(selector: str) -> list[_Term]:
    return [_term(" ".join(text.split())) for text in _OUTER_COMMA.split(selector)] if selector.strip() else []


def _term(text: str) -> _Term:
    if found := _PRESENCE.fullmatch(text):
        return _Term(found[2], negated=bool(found[1]))
    if found := _EQUALITY.fullmatch(text):
        return _Term(found[1], (found[3] or "",), negated=found[2] == "!=")
    if found := _ORDER.fullmatch(text):
        return _Term(found[1], order=(found[2], int(found[3])))
    if found := _SET.fullmatch(text):
        values = tuple(value.strip() for value in found[3].split(","))
        if all(re.fullmatch(_WORD, value) for value in values if value):
            return _Term(found[1], values, negated=found[2] == "notin")
    raise BadSelectorError(
        f"labels: {text[:80]!r} is not part of a selector; write KEY=VALUE, KEY!=VALUE, KEY in (A,B), KEY or !KEY"
    )
