"""What each run is given, what is done to it from outside, and how it must end. A seed decides all of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from random import Random

from stepwell.api.values import Json, Object
from tests.chaos.workflows import APPROVERS, ITEMS, SLEEP_SECONDS


@dataclass(frozen=True)
class Await:
    """Go on once the run has made this call."""

    label: str


@dataclass(frozen=True)
class Send:
    spec: Object
    phase: str = "Delivered"
    reason: str | None = None
    reply: Json = None


@dataclass(frozen=True)
class Cancel:
    pass


@dataclass(frozen=True)
class Evict:
    pass


Move = Await | Send | Cancel | Evict


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    workflow: str
    input: Object
    calls: list[str]
    """The labels of the steps that must call the service, and no others."""
    is_ordered: bool = True
    phase: str = "Succeeded"
    output: Object | None = None
    children: int = 0
    least_seconds: int = 0
    """From the first call to the last."""
    moves: list[Move] = field(default_factory=list)

    @property
    def signals(self) -> dict[str, Send]:
        """By the WorkflowSignal's name. The names count down, so that a list is not in the order of sending."""
        return {f"{self.name}-{99 - place}": move for place, move in enumerate(self.moves) if isinstance(move, Send)}


def _account(case: Callable[..., Case], n: int) -> Case:
    amounts = [n + step for step in range(5)]
    booked = [amount + 1 for amount in amounts]
    update = {"name": "book", "update": True}
    moves: list[Move] = [
        Send(update | {"payload": amount}, reply=sum(booked[:count])) for count, amount in enumerate(amounts, 1)
    ]
    moves[3:3] = [Await("book-1"), Send(update | {"payload": -1}, "Rejected", "InvalidUpdate")]
    calls = [f"book-{place}" for place in range(len(amounts))]
    return case(calls=calls, output={"booked": booked}, moves=[*moves, Send({"name": "close"})])


def _one_of_each(number: int, random: Random) -> list[Case]:
    n = random.randrange(1, 10**6)
    items = [n + place for place in range(ITEMS)]

    def case(workflow: str, more: Object | None = None, **fields: object) -> Case:
        given = {"n": n, "hold": random.choice([0, 0.1, 0.3, 0.6]), **(more or {})}
        return Case(name=f"{workflow}-{number}", workflow=workflow, input=given, **fields)  # type: ignore[arg-type]

    go = [Send({"name": "go", "payload": item}) for item in items[:3]]
    votes = [Send({"name": "review", "event": "approved", "actor": actor}) for actor in APPROVERS]
    undone = ["undo-b", "undo-a", "tidy"]
    return [
        case("chain", calls=["a", "b", "c", "d"], output={"n": n + 4}),
        case("retries", calls=["a"], output={"n": n + 1}),
        case(
            "fan",
            {"items": items},
            calls=[f"each-{place}" for place in range(ITEMS)],
            is_ordered=False,
            output={"n": [item + 1 for item in items]},
        ),
        case(
            "job", calls=["a", "work", "b"], output={"n": n + 3}, moves=[] if number % 2 else [Await("work"), Evict()]
        ),
        case("sleep", calls=["a", "b"], output={"n": n + 2}, least_seconds=SLEEP_SECONDS),
        case("signals", calls=["a", "b"], output={"n": items[:3]}, moves=[go[0], go[1], Await("b"), go[2]]),
        case("approval", calls=["ask", "a"], output={"n": list(APPROVERS)}, moves=[Await("ask"), *votes]),
        case("failing-saga", calls=["a", "b", *undone], phase="Failed"),
        case("cancelled-saga", calls=["a", "b", "stuck", *undone], phase="Cancelled", moves=[Await("stuck"), Cancel()]),
        case("parent", calls=["a"], output={"n": n + 5}, children=1),
        case("run-key", calls=["a", "b"], output={"n": n + 2}),
        case("step-key", calls=["a"], output={"n": n + 1}),
        _account(partial(case, "account"), n),
    ]


def mix(count: int, random: Random) -> list[Case]:
    cases: list[Case] = []
    while len(cases) < count:
        cases += _one_of_each(len(cases), random)
    return random.sample(cases[:count], count)
