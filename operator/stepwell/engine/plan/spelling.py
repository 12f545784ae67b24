"""Finds the known name that is closest to a misspelt one, for "did you mean" hints."""

import difflib
import heapq
from collections.abc import Collection
from itertools import islice

_COMPARED_LENGTH = 100
_SEARCHED_NAMES = 2000
_SHORTLIST = 8


def closest(name: str, known: Collection[str], likeness: float = 0.6) -> str | None:
    """difflib takes a millisecond for two long names, so it sees only those that share the most pairs of letters."""
    name = name[:_COMPARED_LENGTH]
    pairs = {name[index : index + 2] for index in range(len(name))}
    candidates = sorted(each for each in islice(known, _SEARCHED_NAMES) if len(each) <= _COMPARED_LENGTH)
    shortlist = heapq.nlargest(
        _SHORTLIST, candidates, lambda each: (sum(pair in each for pair in pairs), -abs(len(each) - len(name)))
    )
    return next(iter(difflib.get_close_matches(name, shortlist, 1, likeness)), None)
