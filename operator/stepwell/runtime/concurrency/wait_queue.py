"""Who holds one concurrency key and who waits for it, and what follows from that. It does no I/O."""

import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

from stepwell.api.names import revision
from stepwell.api.values import Object, as_message
from stepwell.runtime.concurrency.leases import Holder, LeaseKey

BACKFILL = "Backfill"
"""The policy of a backfill's run. It queues, and the other policies take no account of it."""
DEADLOCK = "ConcurrencyDeadlock"
# Only the front of a queue names the holders. Otherwise each change of holder would rewrite all who wait.
_FRONT_RUNS, _FRONT_STEPS = 10, 3
_NAMED_HOLDERS = 3
_SHOWN_KEY_LENGTH = 100


class Availability(Enum):
    GRANTED = auto()
    TAKEN = auto()
    UNKNOWN = auto()
    SKIPPED = auto()
    DEADLOCKED = auto()


class Answer(NamedTuple):
    availability: Availability
    message: str = ""


@dataclass
class Request:
    lease_key: LeaseKey
    holder: Holder
    limit: int
    policy: str
    priority: int
    age: tuple[int, int]
    """The smaller, the older."""
    on_answer: Callable[[], None] = field(compare=False)
    answer: Answer | None = field(default=None, compare=False)
    ancestors: frozenset[Holder] = field(default=frozenset(), compare=False)
    """The runs and steps that wait for this one's run. They are looked up only if it has to wait."""

    def tell(self, answer: Answer) -> None:
        if answer != self.answer:
            self.answer = answer
            self.on_answer()


@dataclass(eq=False)
class WaitQueue:
    lease_key: LeaseKey
    lease: Object | None = None
    holders: dict[Holder, None] = field(default_factory=dict)
    """The earliest first. Each has been stored in the Lease."""
    requests: dict[Holder, Request] = field(default_factory=dict)
    left_by: set[str] = field(default_factory=set)
    """The Workflows of those who have stopped waiting since the last reconciliation."""
    must_reread: bool = False
    elsewhere: set[str] = field(default_factory=set)
    """The UIDs of holders that were found unfinished on another shard, which frees their permits."""

    def is_older_than(self, lease: Object) -> bool:
        return self.lease is None or revision(lease) > revision(self.lease)

    def waiting(self, requests: Collection[Request]) -> list[Request]:
        """Those of `requests` that still wait, in the order of their turns."""
        left = (each for each in requests if self.requests.get(each.holder) is each and each.holder not in self.holders)
        return sorted(left, key=lambda each: (-each.priority, each.age, each.holder))

    def admissible(self, waiting: Sequence[Request]) -> list[Holder]:
        """Nobody overtakes, or a request with a low limit might never have its turn."""
        admitted: list[Holder] = []
        for request in waiting:
            if len(self.holders) + len(admitted) >= request.limit:
                break
            admitted.append(request.holder)
        return admitted

    def replaced(self, waiting: Sequence[Request], is_exempt: Callable[[Holder], bool]) -> dict[Holder, Holder]:
        """The runs to cancel, and in favour of which. One that would be replaced as it started never starts.

        Exempt runs do not count. A child never replaces a run that waits for it, which would cancel the child too.
        """
        newcomers = [
            each
            for each in waiting
            if each.policy == "Replace" and not is_exempt(each.holder) and len(self._held_above(each)) < each.limit
        ]
        if not newcomers:
            return {}
        newcomers.sort(key=lambda each: each.age)
        staying = [holder for holder in self.holders if not is_exempt(holder)] + [each.holder for each in newcomers]
        newest = newcomers[-1]
        others = [holder for holder in staying[:-1] if holder not in newest.ancestors]
        return dict.fromkeys(others[: max(len(staying) - newest.limit, 0)], newest.holder)

    def _held_above(self, request: Request) -> set[Holder]:
        """The holders that cannot end before this request is granted."""
        return self.holders.keys() & request.ancestors

    def answer(self, waiting: Sequence[Request], is_backfill: Callable[[Holder], bool]) -> None:
        for holder in self.holders.keys() & self.requests.keys():
            self.requests[holder].tell(Answer(Availability.GRANTED))
        if not self.holders:
            return
        key = f"the concurrency key {as_message(self.lease_key.key, _SHOWN_KEY_LENGTH)!r}"
        held = f"held by {_listed(self.holders)}"
        skipped = self._skipped(waiting, is_backfill)
        deadlocked = self._deadlocked([each for each in waiting if each.holder not in skipped])
        for place, request in enumerate(waiting):
            availability = Availability.TAKEN
            if request.holder in skipped:
                availability, message = Availability.SKIPPED, f"{key} is {held}"
                message += f", and {ahead} waits for it" if (ahead := skipped[request.holder]) else ""
            elif request.holder in deadlocked:
                availability = Availability.DEADLOCKED
                message = (
                    f"{key} is held by {_listed(sorted(self._held_above(request)))}, which waits for this run, "
                    "so neither could ever end; give the child another `concurrency.key`, or remove its `concurrency`"
                )
            elif place < (_FRONT_STEPS if request.holder.step else _FRONT_RUNS):
                message = f"waiting for {key}, {held}"
            else:
                message = f"waiting for {key}, in line behind {waiting[place - 1].holder}"
            request.tell(Answer(availability, message))

    def _skipped(
        self, waiting: Sequence[Request], is_backfill: Callable[[Holder], bool]
    ) -> dict[Holder, Holder | None]:
        """Each with the waiting run that it gives way to, if any. A run waits if only backfills are in its way."""
        rivals = sum(not is_backfill(holder) for holder in self.holders)
        meets_backfill, ahead = rivals < len(self.holders), None
        skipped: dict[Holder, Holder | None] = {}
        for request in waiting:
            if request.policy == BACKFILL:
                meets_backfill = True
            elif request.policy == "Skip" and (rivals >= request.limit or not meets_backfill):
                skipped[request.holder] = ahead
            else:
                rivals, ahead = rivals + 1, request.holder
        return skipped

    def _deadlocked(self, waiting: Sequence[Request]) -> set[Holder]:
        """The children that would leave all the permits with runs and steps that wait for a child in this queue."""
        deadlocked: set[Holder] = set()
        blocked: set[Holder] = set()
        lowest = sys.maxsize  # Nobody overtakes, so the lowest limit so far holds for all who are behind it.
        for request in waiting:
            above = self._held_above(request)
            if above and len(blocked | above) >= min(lowest, request.limit):
                deadlocked.add(request.holder)
            else:
                blocked |= above
                lowest = lowest if request.policy == "Replace" else min(lowest, request.limit)
        return deadlocked


def _listed(holders: Collection[Holder]) -> str:
    named = [str(holder) for holder in islice(holders, _NAMED_HOLDERS)]
    return ", ".join(named) + (f" and {len(holders) - len(named)} more" if len(holders) > len(named) else "")
