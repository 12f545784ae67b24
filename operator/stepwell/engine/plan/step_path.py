"""The grammar of step names. No other module takes a name apart, or puts one together.

    build               a declared step
    build[3]            an item of a `forEach` step
    shards/upload       a node, in the scope of the key that an action added it under
    http.12             a program's call, with its number
    compensate:build    the compensation of any of those, and `notify:` for the notification of an approval

A run's state, facts and status hold names as text. Parse a name where its parts are needed.
"""

import re
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

_INDEX_DIGITS = 9
_INDEX_OF_SCOPE = re.compile(r"\[[0-9]+\](?=/)")
_CALL_NUMBER = re.compile(r"\.[0-9]+$")


class Companion(StrEnum):
    """A step that runs on behalf of another. The value is the prefix of its name."""

    COMPENSATION = "compensate"
    NOTIFICATION = "notify"


_COMPANIONS = {each.value: each for each in Companion}


class StepPath(NamedTuple):
    """A parsed name. Only the index is split off at once, since most callers need nothing else."""

    base: str
    """The name without its own index: `build` for `build[3]`."""
    item_index: int | None = None

    def __str__(self) -> str:
        return self.base if self.item_index is None else item_of(self.base, self.item_index)

    @property
    def is_item(self) -> bool:
        return self.item_index is not None

    @property
    def declared(self) -> str:
        """The name that the plan knows, which has no index at any depth."""
        return _INDEX_OF_SCOPE.sub("", self.base) if "[" in self.base else self.base

    @property
    def stem(self) -> str:
        """The declared name, without a call's number."""
        return _CALL_NUMBER.sub("", self.declared)

    @property
    def companion(self) -> Companion | None:
        prefix, colon, _ = self.base.partition(":")
        return _COMPANIONS.get(prefix) if colon else None

    @property
    def subject(self) -> "StepPath":
        """The step that a compensation or a notification is for. Any other step is its own subject."""
        return StepPath(self.base.partition(":")[2], self.item_index) if self.companion else self

    @property
    def scope(self) -> str | None:
        """What stands before the last `/`: `shards` for `shards/upload`."""
        scope, slash, _ = self.subject.base.rpartition("/")
        return scope if slash else None

    def sibling(self, name: str) -> str:
        """The step that `name` means in this step's scope."""
        return name if (scope := self.scope) is None else in_scope(scope, name)


@lru_cache(maxsize=1024)
def parse_step(name: str) -> StepPath:
    """It takes any text, since users type names too. What is not a well-formed index stays in `base`."""
    if name[-1:] == "]":
        base, _, digits = name[:-1].rpartition("[")
        if base and base[-1] != "]" and digits.isdecimal() and len(digits) <= _INDEX_DIGITS:
            return StepPath(base, int(digits))
    return StepPath(name)


def is_companion(name: str) -> bool:
    """For scans of all the steps of a run, which have too many names for the cache of `parse_step`."""
    return ":" in name


def item_of(step: str, index: int) -> str:
    return f"{step}[{index}]"


def in_scope(scope: str, name: str) -> str:
    return f"{scope}/{name}"


def call_name(label: str, number: int) -> str:
    return f"{label}.{number}"


def compensation_of(step: str) -> str:
    return f"compensate:{step}"


def notification_of(step: str) -> str:
    return f"notify:{step}"
