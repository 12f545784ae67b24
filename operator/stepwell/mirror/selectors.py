"""Turns a label selector, as kubectl takes it, into a jsonpath predicate on `runs.labels`."""

import re

_WORD = r"[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?"
_KEY = rf"(?:[a-z0-9][-a-z0-9.]*/)?{_WORD}"
_PRESENCE = re.compile(rf"(!?) ?({_KEY})")
_EQUALITY = re.compile(rf"({_KEY}) ?(==?|!=) ?({_WORD})?")
_ORDER = re.compile(rf"({_KEY}) ?([<>]) ?([0-9]{{1,18}})")
_SET = re.compile(rf"({_KEY}) (in|notin) ?\(([^()]*)\)")
_OUTER_COMMA = re.compile(r",(?![^(]*\))")


class BadSelectorError(ValueError):
    pass


def as_jsonpath(selector: str) -> str | None:
    """None selects everything. Keys and values hold nothing that needs quoting."""
    if not selector.strip():
        return None
    return " && ".join(_predicate(" ".join(term.split())) for term in _OUTER_COMMA.split(selector))


def _predicate(term: str) -> str:
    if found := _PRESENCE.fullmatch(term):
        return f'{found[1]}(exists($."{found[2]}"))'
    if found := _EQUALITY.fullmatch(term):
        return _one_of(found[1], [found[3] or ""], negated=found[2] == "!=")
    if found := _ORDER.fullmatch(term):
        return f'($."{found[1]}".double() {found[2]} {int(found[3])})'
    if found := _SET.fullmatch(term):
        values = [value.strip() for value in found[3].split(",")]
        if all(re.fullmatch(_WORD, value) for value in values if value):
            return _one_of(found[1], values, negated=found[2] == "notin")
    raise BadSelectorError(
        f"labels: {term[:80]!r} is not part of a selector; write KEY=VALUE, KEY!=VALUE, KEY in (A,B), KEY or !KEY"
    )


def _one_of(key: str, values: list[str], *, negated: bool) -> str:
    options = " || ".join(f'$."{key}" == "{value}"' for value in values)
    return f"{'!' if negated else ''}({options})"
