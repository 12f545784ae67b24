"""Short ways to bring a run of the engine to the end from which a test replays it."""

from itertools import pairwise

from tests.support.engine import Run

WORKSPACE = {
    "mountPath": "/made",
    "volumeClaimSpec": {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}},
}
UNSAFE = "Failed UnsafeReplay"


def key(run, name):
    return run.running[name].idempotency_key


def play(run, *script):
    """Each named step succeeds with its name as output, or fails if `!` comes first. Gives the keys they had."""
    keys = {}
    for entry in script:
        name = entry.removeprefix("!")
        keys[name] = key(run, name)
        run.ok(name, name) if name == entry else run.fail(name)
    return keys


def in_line(*steps, **spec):
    return Run(steps[0], *(b | {"after": [a["name"]]} for a, b in pairwise(steps)), **spec)
