"""How often each fault happens in one seed. Each is off in many seeds, so that no fault hides behind another."""

from dataclasses import dataclass


@dataclass
class FaultProfile:
    errors: float
    """The chance that a request is lost, and also the chance that only its reply is."""
    slow_calls: float
    slow_events: float
    broken_watches: float
    repeated_events: float
    drops_own_writes: bool
    """As `kube/own_writes.py` does with most of a leader's own writes."""
    leader_change_rate: float
    """The chance that the leader changes just before or after a write or an effect."""
    changes: list
    """How it changes: `crash`, `handover`, `rival`, or `partition` (a rival, while the old leader is cut off)."""
    mirror: str | None
    """`up`; `flaky`; or `down` or `frozen` until every run has ended."""
    retention: int
    is_capped: bool


def draw_faults(rng):
    def rate(*rates):
        return rng.choice([0, *rates])

    ways = ["crash", "crash", "handover", "rival", "partition"]
    ways = rng.choice([ways, ways, [rng.choice(ways)]])
    return FaultProfile(
        errors=rate(0.01, 0.05),
        slow_calls=rate(0.02, 0.1),
        slow_events=rate(0.05, 0.3),
        broken_watches=rate(0.02, 0.1),
        repeated_events=rate(0.2),
        drops_own_writes=rng.random() < 0.5,
        leader_change_rate=rng.choice([0.02, 0.05, 0.2]),
        changes=rng.choices(ways, k=rng.choice([0, 1, 1, 2, 2, 3, 3, 6])),
        mirror=rng.choice([None, None, "up", "up", "flaky", "flaky", "flaky", "down", "frozen"]),
        retention=rng.choice([0, 5_000, 200_000]),
        is_capped=rng.random() < 0.15,
    )
