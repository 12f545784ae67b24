"""Label selectors as kubectl takes them, for runs that are already in memory."""

import re
from collections.abc import Callable, Mapping

from stepwell.client import ClientError

_TERM = re.compile(
    r"!\s*(?P<absent>[\w./-]+)"
    r"|(?P<key>[\w./-]+)(\s*(?P<sign>!=|==?)\s*(?P<value>[\w.-]*)|\s+(?P<word>in|notin)\s*\((?P<values>[\w.,\s-]*)\))?"
)
Test = Callable[[Mapping[str, str]], bool]


def selector(text: str) -> Test:
    tests = [_term(term.strip()) for term in re.split(r",(?![^(]*\))", text) if term.strip()]
    return lambda labels: all(test(labels) for test in tests)


def _term(text: str) -> Test:
    if not (term := _TERM.fullmatch(text)):
        raise ClientError(f"{text[:80]!r} is not a label selector; write it as in team=shop,tier!=test")
    key, is_negated = term["key"], term["sign"] == "!=" or term["word"] == "notin"
    if absent := term["absent"]:
        return lambda labels: absent not in labels
    if not term["sign"] and not term["word"]:
        return lambda labels: key in labels
    values = {each.strip() for each in (term["value"] or term["values"] or "").split(",")}
    return lambda labels: (labels.get(key) in values) != is_negated
