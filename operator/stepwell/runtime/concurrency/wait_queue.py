"""Who holds one concurrency key and who waits for it, and what follows from that. It does no I/O."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from stepwell.api.names import revision
from stepwell.api.values import Object, as_message
from stepwell.runtime.concurrency.leases import Holder, LeaseKey

# Only the front of a queue names the holders. Otherwise each change of holder would rewrite all who wait.
_FRONT_RUNS, _FRONT_STEPS = 10, 3
_NAMED_HOLDERS = 3
_SHOWN_KEY_LENGTH = 100


class Availability(Enum):
    GRANTED = auto()
    TAKEN = auto()
    UNKNOWN = auto()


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

    def replaced(self, waiting: Sequence[Request], is_ending: Callable[[Holder], bool]) -> dict[Holder, Holder]:
        """The runs to cancel, and in favour of which. One that would be replaced as it started never starts."""
        newcomers = [each for each in waiting if each.policy == "Replace" and not is_ending(each.holder)]
        if not newcomers:
            return {}
        newcomers.sort(key=lambda each: each.age)
        staying = [holder for holder in self.holders if not is_ending(holder)] + [each.holder for each in newcomers]
        return dict.fromkeys(staying[: -newcomers[-1].limit], newcomers[-1].holder)

    def answer(self, waiting: Sequence[Request]) -> None:
        for holder in self.holders.keys() & self.requests.keys():
            self.requests[holder].tell(Answer(Availability.GRANTED))
        if not self.holders:
            return
        key = f"the concurrency key {as_message(self.lease_key.key, _SHOWN_KEY_LENGTH)!r}"
        named = [str(holder) for holder in list(self.holders)[:_NAMED_HOLDERS]]
        more = f" and {len(self.holders) - len(named)} more" if len(self.holders) > len(named) else ""
        held = f"held by {', '.join(named)}{more}"
        for place, request in enumerate(waiting):
            if request.policy == "Skip":
                message = f"{key} is {held}"
            elif place < (_FRONT_STEPS if request.holder.step else _FRONT_RUNS):
                message = f"waiting for {key}, {held}"
            else:
                message = f"waiting for {key}, in line behind {waiting[place - 1].holder}"
            request.tell(Answer(Availability.TAKEN, message))
