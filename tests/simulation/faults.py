"""How often each fault strikes in one seed. Each is off in many seeds, so that no fault hides behind another."""

from dataclasses import dataclass


@dataclass
class Weather:
    errors: float
    """Of a call. As many again lose only their reply."""
    slow_calls: float
    slow_events: float
    broken_watches: float
    repeated_events: float
    drops_echoes: bool
    """As `kube/own_writes.py` does with most of a leader's own writes."""
    upsets: float
    """That the leader changes, at each moment before or after a write or an effect."""
    changes: list
    """The ways in which it will: `crash`, `handover`, `rival`, or `partition`, which is a rival while it is cut off."""
    mirror: str | None
    """`up`; `flaky`; or `down` or `frozen` until every run has ended."""
    retention: int
    is_capped: bool


def draw_weather(chance):
    def rate(*rates):
        return chance.choice([0, *rates])

    ways = ["crash", "crash", "handover", "rival", "partition"]
    ways = chance.choice([ways, ways, [chance.choice(ways)]])
    return Weather(
        errors=rate(0.01, 0.05),
        slow_calls=rate(0.02, 0.1),
        slow_events=rate(0.05, 0.3),
        broken_watches=rate(0.02, 0.1),
        repeated_events=rate(0.2),
        drops_echoes=chance.random() < 0.5,
        upsets=chance.choice([0.02, 0.05, 0.2]),
        changes=chance.choices(ways, k=chance.choice([0, 1, 1, 2, 2, 3, 3, 6])),
        mirror=chance.choice([None, None, "up", "up", "flaky", "flaky", "flaky", "down", "frozen"]),
        retention=chance.choice([0, 5_000, 200_000]),
        is_capped=chance.random() < 0.15,
    )
